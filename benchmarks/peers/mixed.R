# Time one fit of two classes and two states in LMest, from its default start and without standard errors.
# Usage: Rscript mixed.R FILE. The last line of output holds the seconds, the log-likelihood and LMest's version.
panel <- read.csv(commandArgs(trailingOnly = TRUE)[1])
suppressPackageStartupMessages(library(LMest))

items <- as.formula(paste(paste0("y", 1:10, collapse = " + "), "~ NULL"))
seconds <- system.time(
  value <- lmestMixed(responsesFormula = items, data = panel, index = c("id", "time"), k1 = 2, k2 = 2)$lk
)[["elapsed"]]
cat("\n", seconds, sprintf("%.4f", value), as.character(packageVersion("LMest")), "\n")
