# Writes club.csv and mortality.csv. Run it from this folder, after sandwich.R: Rscript club.R
# MortalityRates ships with clubSandwich, from Angrist and Pischke (2014), Mastering 'Metrics.
library(clubSandwich)

data(MortalityRates)
deaths <- subset(MortalityRates, cause == "Motor Vehicle" & year <= 1983 & !is.na(beertaxa))
deaths <- deaths[c("state", "year", "mrate", "legal", "beertaxa", "pop")]
write.csv(deaths, "mortality.csv", row.names = FALSE, quote = FALSE)
deaths <- transform(read.csv("mortality.csv"), id = state, w = pop)
chicks <- transform(read.csv("chickweight.csv"), id = chick)

cases <- list(
  chicks = list(weight ~ diet + time, chicks, c("dietd2", "dietd3", "dietd4", "time")),
  deaths = list(mrate ~ legal + beertaxa + factor(state) + factor(year), deaths, c("legal", "beertaxa"))
)
rows <- NULL
for (case in names(cases)) for (weighted in c(FALSE, TRUE)) {
  frame <- cases[[case]][[2]]
  terms <- cases[[case]][[3]]
  # With weights as large as a state's population, clubSandwich 0.5.8 takes a small eigenvalue for
  # zero, and its HTZ test changes with their scale. It does not once they average 1.
  frame$used <- frame$w / mean(frame$w)
  fit <- if (weighted) lm(cases[[case]][[1]], frame, weights = used) else lm(cases[[case]][[1]], frame)
  V <- vcovCR(fit, cluster = frame$id, type = "CR2")
  single <- coef_test(fit, V, test = "Satterthwaite", coefs = terms)
  joint <- Wald_test(fit, constrain_zero(terms), V, test = "HTZ")
  contrast <- matrix((names(coef(fit)) == terms[1]) - 2 * (names(coef(fit)) == terms[2]), 1)
  difference <- Wald_test(fit, contrast, V, test = "HTZ")
  found <- list(
    cov = c(as.matrix(V)[terms, terms]), df = single$df_Satt, pvalues = single$p_Satt,
    joint = c(joint$Fstat, joint$df_denom, joint$p_val),
    difference = c(difference$Fstat, difference$df_denom, difference$p_val)
  )
  for (type in names(found)) {
    rows <- rbind(rows, data.frame(case, weighted, type, value = sprintf("%.15g", found[[type]])))
  }
}
write.csv(rows, "club.csv", row.names = FALSE, quote = FALSE)
