# Writes indicators.csv: standardised means, predictive margins and measures of poverty.
source("tests/r_survey/common.R")
suppressMessages(library(laeken))
store <- function(case, ...) keep(case = case, value = unname(c(...)))

# Standardised over sch.wide, within the levels of poor, with gaps in y.
for (name in c("stratified", "cluster")) {
  design <- update(designs[[name]], poor = meals > 40, y = ifelse(snum %% 7 == 0, NA, api00))
  standard <- svystandardize(
    design, by = ~sch.wide, over = ~poor, population = c(3, 7), excluding.missing = ~y
  )
  found <- svyby(~y, ~poor, standard, svymean, na.rm = TRUE)
  store(paste("standardized", name), coef(found), SE(found))
  standard <- svystandardize(design, by = ~sch.wide, over = ~1, population = c(3, 7))
  found <- svymean(~stype, standard)
  store(paste("standardized_shares", name), coef(found), SE(found))
}

# svypredmeans omits a covariance, so only its estimates are kept.
for (family in c("gaussian", "quasibinomial", "quasipoisson")) {
  y <- c(gaussian = "api00", quasibinomial = "won", quasipoisson = "enroll")[[family]]
  model <- eval(bquote(svyglm(
    .(reformulate(c("ell", "meals"), y)), design = designs$stratified, family = .(call(family)),
    control = glm.control(1e-13, 100)
  )))
  found <- coef(svypredmeans(model, ~stype))
  store(paste("margins", family), found[c("E", "H", "M")])
}

# The weights are made uneven, so that no running sum of them lands on a quantile's level.
data <- transform(stratified, w = pw * (1 + snum %% 5 / 7))
rate <- arpr("enroll", "w", breakdown = "awards", data = data)
store("poverty", rate$value / 100, rate$valueByStratum$value / 100)
ratio <- qsr("enroll", "w", breakdown = "awards", data = data)
store("quintile_share", ratio$value, ratio$valueByStratum$value)
save_rows("indicators.csv")
