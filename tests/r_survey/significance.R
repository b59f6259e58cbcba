# Tests of independence, of stated shares and of ranks. It writes significance.csv.
source("tests/r_survey/common.R")

cases <- list(
  stratified = designs$stratified,
  cluster = designs$cluster,
  two_stage = designs$two_stage,
  raked = calibrators$raking(designs$cluster),
  jackknife = as.svrepdesign(designs$cluster, type = "JK1", mse = TRUE)
)
stated <- c(0.3, 0.25, 0.45)

for (name in names(cases)) {
  design <- update(cases[[name]], poverty = cut(meals, c(-1, 30, 55, 100)))
  note <- function(test, statistic, numerator, denominator, p) {
    keep(case = name, test = test, statistic = as.numeric(statistic),
         df_numerator = as.numeric(numerator), df_denominator = as.numeric(denominator),
         p_value = as.numeric(p))
  }

  # svychisq reports the statistic before its correction, so that is read back from p.
  first <- svychisq(~poverty + awards, design, statistic = "Chisq")
  d <- first$parameter
  note("first_order", qchisq(first$p.value, d, lower.tail = FALSE) / d, d, Inf, first$p.value)

  # svygofchisq works on counts and ignores the design's df, so start from the shares.
  shares <- svymean(~poverty, design)
  effects <- eigen(vcov(shares) / sqrt(outer(stated, stated)))$values
  f <- sum((coef(shares) - stated)^2 / stated) / sum(effects)
  d <- sum(effects)^2 / sum(effects^2)
  note("fit", f, d, d * degf(design), pf(f, d, d * degf(design), lower.tail = FALSE))

  # With ties svyranktest depends on the order of the rows, so regress the midranks.
  w <- weights(design, "sampling")
  y <- design$variables$band
  midranks <- sapply(y, function(value) sum(w[y < value]) + sum(w[y == value]) / 2) / sum(w)
  tied <- regTermTest(svyglm(rank ~ stype, update(design, rank = midranks)), ~stype)
  note("tied_ranks", tied$Ftest, tied$df, tied$ddf, tied$p)

  if (name != "jackknife") {  # It replicates influence functions, and not the means.
    design <- update(design, untied = api00 + snum / 10000)
    two <- svyranktest(untied ~ awards, design)
    note("wilcoxon", two$statistic^2, 1, two$parameter, two$p.value)
    three <- svyranktest(untied ~ stype, design, test = "KruskalWallis")
    note("kruskal_wallis", qf(three$p.value, 2, three$ddf, lower.tail = FALSE), 2, three$ddf,
         three$p.value)
  }
}
save_rows("significance.csv")
