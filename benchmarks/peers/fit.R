# Time one fit in LMest or depmixS4, with that package's default start and tolerance.
# Usage: Rscript fit.R PACKAGE FILE STATES ID TIME ITEMS INITIAL TRANSITION (lists are joined by "+").
# The last line of output holds the seconds, the log-likelihood and the package's version.
arguments <- as.list(commandArgs(trailingOnly = TRUE))
names(arguments) <- c("package", "file", "k", "id", "time", "items", "initial", "transition")
suppressPackageStartupMessages(library(arguments$package, character.only = TRUE))
panel <- read.csv(arguments$file, stringsAsFactors = TRUE)
panel <- panel[order(panel[[arguments$id]], panel[[arguments$time]]), ]
k <- as.integer(arguments$k)

if (arguments$package == "LMest") {
  run <- function() {
    lmest(
      responsesFormula = as.formula(paste(arguments$items, "~ NULL")),
      latentFormula = as.formula(paste("~", arguments$initial, "|", arguments$transition)),
      data = panel, index = c(arguments$id, arguments$time), k = k
    )$lk
  }
} else {
  # depmixS4 takes a move's covariates from the row that it leaves, and sklm from the row that it enters.
  items <- strsplit(arguments$items, "+", fixed = TRUE)[[1]]
  first <- panel[!duplicated(panel[[arguments$id]]), ]
  last <- !duplicated(panel[[arguments$id]], fromLast = TRUE)
  for (name in strsplit(arguments$transition, "+", fixed = TRUE)[[1]]) {
    panel[[name]] <- panel[[name]][seq_len(nrow(panel)) + !last]
    if (is.numeric(panel[[name]])) panel[[name]][is.na(panel[[name]])] <- 0
  }
  run <- function() {
    set.seed(1)
    model <- depmix(
      lapply(items, function(item) as.formula(paste(item, "~ 1"))),
      data = panel, nstates = k, family = lapply(items, function(item) multinomial("identity")),
      transition = as.formula(paste("~", arguments$transition)),
      prior = as.formula(paste("~", arguments$initial)), initdata = first,
      ntimes = rle(panel[[arguments$id]])$lengths
    )
    as.numeric(logLik(fit(model, verbose = FALSE)))
  }
}

seconds <- system.time(value <- run())[["elapsed"]]
cat("\n", seconds, sprintf("%.4f", value), as.character(packageVersion(arguments$package)), "\n")
