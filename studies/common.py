"""The command line and the output that the studies share."""

import argparse
from pathlib import Path

import pandas as pd


def arguments(description, draws, quick, parts=()):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--quick", action="store_true", help=f"{quick} draws in place of {draws or 'all'}"
    )
    parser.add_argument("--draws", type=int)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("build/studies"))
    if parts:
        parser.add_argument("parts", nargs="*", default=parts, help=f"any of {', '.join(parts)}")
    found = parser.parse_args()
    if unknown := set(getattr(found, "parts", ())) - set(parts):
        parser.error(f"no part is called {', '.join(unknown)}")
    found.draws = found.draws or (quick if found.quick else draws)
    found.out.mkdir(parents=True, exist_ok=True)
    return found


def markdown(frame: pd.DataFrame) -> str:
    frame = frame.reset_index()
    rows = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows) + "\n"


def report(path, sections):
    text = "\n".join(f"## {title}\n\n{markdown(frame)}" for title, frame in sections.items())
    path.write_text(text, encoding="utf-8")
    print(text)
