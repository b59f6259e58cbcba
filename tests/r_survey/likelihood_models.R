# Cox, ordinal and multinomial models; likelihood-ratio tests, AIC and predictions.
# Writes likelihood_models.csv, one value a row.
source("tests/r_survey/common.R")
tight <- glm.control(epsilon = 1e-15, maxit = 200)
exact <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
put <- function(design, case, values) {
  keep(design = design, case = case, value = as.vector(unlist(values)))
}

# The school's score stands in for a time, with many ties, and its award for the event.
extend <- function(design) {
  update(
    design,
    time = api00 %/% 20, entry = snum %% 17, log99 = log(api99),
    grade = cut(api00, c(0, 550, 650, 750, 1000), ordered_result = TRUE)
  )
}
cases <- lapply(list(
  stratified = designs$stratified,
  cluster = designs$cluster,
  two_stage = designs$two_stage,
  calibrated = calibrators$linear(designs$stratified),
  raked = calibrators$raking(designs$cluster),
  domain = subset(designs$stratified, meals > 20),
  jackknife = as.svrepdesign(designs$cluster, type = "JK1", mse = TRUE)
), extend)
new <- data.frame(meals = c(0, 35, 90), ell = c(5, 60, 20), stype = c("E", "H", "M"))

ratio_test <- function(model, terms, scale = 1) {
  test <- regTermTest(model, terms, method = "LRT")
  if (scale != 1) {
    ones <- rep(1, test$df)
    test$p <- pFsum(scale * test$chisq, ones, test$lambda, test$ddf, lower.tail = FALSE)
  }
  list(scale * test$chisq / mean(test$lambda), test$df, test$ddf, test$p)
}

for (name in names(cases)) {
  design <- cases[[name]]

  for (ties in c("efron", "breslow")) {
    formulas <- alist(
      plain = Surv(time, won) ~ ell + stype,
      entry = Surv(entry, time, won) ~ ell + stype,
      strata = Surv(entry, time, won) ~ ell + meals + strata(stype)
    )
    for (kind in names(formulas)) {
      model <- eval(bquote(svycoxph(.(formulas[[kind]]), design, method = .(ties), control = exact)))
      put(name, paste("cox", ties, kind), list(coef(model), sqrt(diag(vcov(model))), model$degf.resid))
    }
  }
  model <- svycoxph(Surv(time, won) ~ ell + stype, design = design, control = exact)
  # regTermTest fails for this model if the weights are equal.
  if (!name %in% c("cluster", "jackknife")) put(name, "cox test", ratio_test(model, ~stype))

  # svyolr differentiates its gradient numerically, in steps of ndeps.
  fine <- list(reltol = 1e-16, maxit = 5000, ndeps = rep(1e-6, 6))
  model <- svyolr(grade ~ I(ell / 10) + stype, design = design, control = fine)
  covariance <- vcov(model)
  if (name == "jackknife") { # svyolr's own replicates ignore the tolerance.
    covariance <- vcov(withReplicates(design, function(w, data) {
      start <- coef(model)
      fit <- MASS::polr(grade ~ I(ell / 10) + stype, data, w, start, control = fine)
      c(coef(fit), fit$zeta)
    }))
  }
  put(name, "ordinal", list(coef(model), sqrt(diag(covariance)), model$df.residual))
  fine$ndeps <- rep(1e-6, 4) # The test fits the smaller model.
  # svyolr divides the deviance by the mean weight, but not the information. This undoes that.
  scale <- mean(weights(design, "sampling"))
  if (name != "jackknife") put(name, "ordinal test", ratio_test(model, ~stype, scale))

  formulas <- list(
    linear = list(api00 ~ ell + meals + stype, quote(gaussian())),
    logistic = list(won ~ ell + meals + stype, quote(quasibinomial())),
    probit = list(won ~ ell + meals + stype, quote(quasibinomial("probit"))),
    rate = list(api00 ~ ell + meals + stype + offset(log99), quote(quasipoisson())),
    gamma = list(api.stu ~ ell + meals + stype, quote(Gamma()))
  )
  for (kind in names(formulas)) {
    parts <- formulas[[kind]]
    model <- eval(bquote(
      svyglm(.(parts[[1]]), design = design, family = .(parts[[2]]), control = tight)
    ))
    put(name, paste(kind, "test"), list(ratio_test(model, ~stype), ratio_test(model, ~ell)))
    put(name, paste(kind, "aic"), AIC(model)[c("AIC", "eff.p")])
    if (kind %in% c("logistic", "rate")) put(name, paste(kind, "r2"), psrsq(model))
    if (kind != "rate") {
      fitted <- predict(model, new, type = "response")
      put(name, paste(kind, "means"), list(as.vector(fitted), sqrt(attr(fitted, "var"))))
    }
  }
}

# The multinomial model is a Poisson model of one row a school and level, with a term a school.
for (name in c("stratified", "cluster", "domain")) {
  data <- if (name == "cluster") cluster else stratified
  long <- merge(data, data.frame(level = factor(c("E", "H", "M"))))
  long$count <- as.numeric(long$stype == long$level)
  for (level in c("H", "M")) long[[level]] <- as.numeric(long$level == level)
  design <- if (name == "cluster") {
    svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = long)
  } else {
    svydesign(~snum, strata = ~stype, weights = ~pw, fpc = ~fpc, data = long)
  }
  if (name == "domain") design <- subset(design, meals > 20)
  formula <- count ~ 0 + factor(snum) + H + H:ell + H:won + M + ell:M + won:M
  model <- svyglm(formula, design, family = quasipoisson(), control = tight)
  wanted <- c("H", "H:ell", "H:won", "M", "ell:M", "won:M")
  put(name, "multinomial", list(coef(model)[wanted], SE(model)[wanted]))
}
save_rows("likelihood_models.csv")
