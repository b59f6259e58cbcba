# Called by speed.py: times one task with R survey. Arguments: task, folder, seconds allowed.
suppressMessages(library(survey))
args <- commandArgs(TRUE)
data <- read.csv(file.path(args[2], "data.csv"))
targets <- read.csv(file.path(args[2], "targets.csv"))
design <- function() svydesign(~psu, strata = ~stratum, weights = ~w, nest = TRUE, data = data)
both <- function(result) c(coef(result), SE(result))

tasks <- list(
  mean = function() both(svymean(~y, design())),
  domains = function() both(svyby(~y, ~domain, design(), svymean)),
  raking = function() {
    names <- unique(targets$column)
    margins <- lapply(names, function(name) {
      setNames(targets[targets$column == name, c("level", "total")], c(name, "Freq"))
    })
    weights(rake(svydesign(~1, weights = ~w, data = data), lapply(names, reformulate), margins,
                 control = list(maxit = 100, epsilon = 1e-8)))
  },
  linear = function() {
    formula <- reformulate(targets$column, intercept = FALSE)
    both(svytotal(~y, calibrate(design(), formula, setNames(targets$total, targets$column))))
  },
  cox = function() {
    covariates <- setdiff(names(data), c("stratum", "psu", "y", "w", "event"))
    model <- svycoxph(reformulate(covariates, quote(Surv(y, event))), design())
    c(coef(model), sqrt(diag(vcov(model))))
  },
  small = function() sapply(split(data, (seq_len(nrow(data)) - 1) %/% 40), function(part) {
    both(svymean(~y, svydesign(~1, strata = ~stratum, weights = ~w, data = part)))
  })
)
setTimeLimit(elapsed = as.numeric(args[3]))
seconds <- system.time(answer <- tasks[[args[1]]]())[["elapsed"]]
setTimeLimit()
writeBin(as.double(c(seconds, answer)), file.path(args[2], "answer"))
