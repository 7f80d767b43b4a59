# Time one fit in msm, with standard errors, run until it reaches the maximum.
# Usage: Rscript msm.R CASE FILE. The last line of output holds the seconds, the log-likelihood and msm's version.
arguments <- commandArgs(trailingOnly = TRUE)
case <- arguments[1]
panel <- read.csv(arguments[2])
suppressPackageStartupMessages(library(msm))

if (case == "cav-death") {
  # The starting values of msm's manual. Its default optimiser reaches this maximum.
  rates <- rbind(c(0, 0.25, 0, 0.25), c(0.166, 0, 0.166, 0.166), c(0, 0.25, 0, 0.25), c(0, 0, 0, 0))
  run <- function() msm(state ~ time, subject = id, data = panel, qmatrix = rates, deathexact = 4)
} else {
  items <- c("ascites", "hepato", "spiders", "oedema", "jaundice")
  has_deaths <- case != "pbc-ct"
  hidden <- lapply(c(0.1, 0.4, 0.7), function(chance) {
    answers <- rep(list(do.call(hmmBinom, list(size = 1, prob = chance))), length(items))
    do.call(hmmMV, c(if (has_deaths) list(hmmIdent(1)), answers))
  })
  rates <- rbind(c(0, 0.1, 0), c(0.1, 0, 0.1), c(0, 0.1, 0))
  settings <- list(initprobs = rep(1 / 3, 3))
  if (has_deaths) {
    # msm drops a row without answers, so a first column says "alive", and a death has its code.
    panel$answers <- cbind(1, as.matrix(panel[items]))
    panel$answers[panel$row == "death", ] <- 999
    rates <- rbind(cbind(rates, 0.08), 0)
    hidden <- c(hidden, list(hmmIdent(999)))
    settings <- list(initprobs = c(rep(1 / 3, 3), 0), deathexact = 4)
  } else {
    panel <- panel[panel$row == "visit", ]
    panel <- panel[panel$id %in% panel$id[duplicated(panel$id)], ]
    panel$answers <- as.matrix(panel[items])
  }
  if (case == "pbc-ct-death-age") {
    panel$age10 <- (panel$age - 50) / 10
    settings$covariates <- ~age10
  }
  # Its default optimiser for these models stops far below the maximum.
  run <- function() {
    common <- list(
      answers ~ time, subject = quote(id), data = panel, qmatrix = rates, hmodel = hidden, est.initprobs = TRUE,
      method = "BFGS", control = list(fnscale = 100, maxit = 10000)
    )
    do.call(msm, c(common, settings))
  }
}

seconds <- system.time(model <- suppressWarnings(run()))[["elapsed"]]
cat("\n", seconds, sprintf("%.4f", -model$minus2loglik / 2), as.character(packageVersion("msm")), "\n")
