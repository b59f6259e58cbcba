# Shared by the scripts beside this file. Run those from the repository's root.
suppressMessages(library(survey))

schools <- function(name) {
  data <- read.csv(sprintf("skcalib/datasets/data/%s.csv.gz", name), stringsAsFactors = TRUE)
  data$won <- as.numeric(data$awards == "Yes")
  data$band <- data$meals %/% 10
  data$cell <- interaction(data$stype == "E", data$sch.wide)
  data
}

rows <- list()
keep <- function(...) rows[[length(rows) + 1]] <<- data.frame(...)
save_rows <- function(name) {
  table <- do.call(rbind, rows)
  numbers <- vapply(table, is.numeric, TRUE)
  table[numbers] <- lapply(table[numbers], signif, 12)
  write.csv(table, file.path("tests/r_survey", name), row.names = FALSE, quote = FALSE)
}

population <- schools("apipop")
totals <- function(formula) colSums(model.matrix(formula, population))
to_totals <- function(formula, ...) function(design) {
  calibrate(design, formula, totals(formula), epsilon = 1e-12, maxit = 200, compress = FALSE, ...)
}

calibrators <- list(
  none = identity,
  linear = to_totals(~stype + api99),
  linear_bounded = to_totals(~stype + api99, bounds = c(0.45, 1.7)),
  raking = to_totals(~stype + sch.wide, calfun = "raking"),
  raking_numeric = to_totals(~stype + api99, calfun = "raking"),
  logit = to_totals(~stype + api99, calfun = "logit", bounds = c(0.3, 2.5)),
  post = function(design) postStratify(design, ~stype, xtabs(~stype, population)),
  post_crossed = function(design) postStratify(design, ~cell, xtabs(~cell, population)),
  ratio = function(design) {
    calibrate(design, ~api99 - 1, totals(~api99 - 1), variance = design$variables$api99)
  }
)

statistics <- list(
  mean = function(design) svymean(~api00, design),
  total = function(design) svytotal(~api.stu, design),
  ratio = function(design) svyratio(~api00, ~api.stu, design),
  proportion = function(design) svymean(~won, design)
)

simple <- schools("apisrs")
stratified <- schools("apistrat")
cluster <- schools("apiclus1")
two_stage <- schools("apiclus2")
designs <- list(
  simple = svydesign(~1, weights = ~pw, fpc = ~fpc, data = simple),
  stratified = svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = stratified),
  cluster = svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = cluster),
  stratified_clusters =
    svydesign(~dnum, strata = ~stype, weights = ~pw, nest = TRUE, data = stratified),
  two_stage = svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = two_stage)
)
