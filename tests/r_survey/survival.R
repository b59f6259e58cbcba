# Rscript tests/r_survey/survival.R: product-limit estimates, with made-up times on the schools.
source("tests/r_survey/common.R")
suppressMessages(library(survival))
times <- c(20, 45.5, 70)
timed <- function(design) update(design, time = meals + 1, entry = pmin(ell %/% 2, meals))

# svykm gives the estimate, but its standard error is that of another estimator. So the standard
# error comes from survfit's derivatives in the weights, which also serve for late entry.
linearised <- function(case, design, inside, is_late) {
  rows <- cbind(design$variables, w = weights(design))[inside, ]
  rows$start <- if (is_late) rows$entry else 0
  rows$row <- seq_len(nrow(rows))
  fit <- do.call(survfit, list(Surv(start, time, won) ~ 1, rows, weights = rows$w, id = rows$row))
  influence <- matrix(0, length(inside), length(times))
  influence[inside, ] <- residuals(fit, times = times, weighted = FALSE)
  estimate <- if (is_late) summary(fit, times)$surv else product_limit(design[inside, ])
  keep(case, time = times, estimate, standard_error = unname(SE(svytotal(influence, design))))
}
product_limit <- function(design) {
  curve <- svykm(Surv(time, won) ~ 1, design)
  curve$surv[findInterval(times, curve$time)]
}

for (name in c("stratified", "cluster", "two_stage")) for (step in c("none", "raking")) {
  design <- timed(calibrators[[step]](designs[[name]]))
  for (domain in c("all", "elementary")) for (entry in c("start", "late")) {
    inside <- domain == "all" | design$variables$stype == "E"
    linearised(paste(name, step, domain, entry), design, inside, entry == "late")
  }
}

jackknife <- as.svrepdesign(timed(designs$cluster), type = "JK1", mse = TRUE)
found <- withReplicates(jackknife, function(w, data) {
  product_limit(svydesign(~1, weights = w[w > 0], data = data[w > 0, ]))
})
keep(case = "jackknife", time = times, estimate = c(coef(found)), standard_error = c(SE(found)))
save_rows("survival.csv")
