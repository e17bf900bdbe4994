# Writes sandwich.csv. Run it from this folder: Rscript sandwich.R
# ChickWeight ships with R (Crowder and Hand, 1990, Analysis of Repeated Measures).
library(sandwich)
library(clubSandwich)

data <- data.frame(
  weight = ChickWeight$weight, time = ChickWeight$Time,
  diet = paste0("d", ChickWeight$Diet), chick = as.integer(as.character(ChickWeight$Chick))
)
data$w <- 1 + data$chick %% 3 + data$time / 10
write.csv(data, "chickweight.csv", row.names = FALSE, quote = FALSE)

rows <- NULL
for (weighted in c(FALSE, TRUE)) {
  fit <- if (weighted) lm(weight ~ diet + time, data, weights = w) else lm(weight ~ diet + time, data)
  found <- lapply(c(HC0 = "HC0", HC1 = "HC1", HC2 = "HC2", HC3 = "HC3"), function(t) vcovHC(fit, type = t))
  found$cluster <- vcovCL(fit, cluster = data$chick, type = "HC1")
  found$CR3 <- as.matrix(vcovCR(fit, cluster = data$chick, type = "CR3"))
  if (!weighted) found$clusterHC3 <- vcovCL(fit, cluster = data$chick, type = "HC3", cadjust = FALSE)
  for (type in names(found)) {
    rows <- rbind(rows, data.frame(weighted, type, value = sprintf("%.15g", c(found[[type]]))))
  }
}
write.csv(rows, "sandwich.csv", row.names = FALSE, quote = FALSE)
cat(R.version.string, "sandwich", format(packageVersion("sandwich")),
    "clubSandwich", format(packageVersion("clubSandwich")), "\n", file = "versions.txt")
