# Rscript tests/r_survey/linearised.R: design x calibrator x statistic x domain.
source("tests/r_survey/common.R")

record <- function(design, design_name, calibrator) {
  data <- design$variables
  domains <- c(list(all = rep(TRUE, nrow(data)), domain = data$ell > 10),
               lapply(setNames(nm = levels(data$stype)), function(level) data$stype == level))
  if (calibrator %in% c("none", "raking_numeric")) {
    bands <- setNames(nm = sort(unique(data$band)))
    domains <- c(domains, lapply(bands, function(level) data$band == level))
  }
  for (statistic in names(statistics)) for (domain in names(domains)) {
    part <- design[domains[[domain]], ]
    result <- statistics[[statistic]](part)
    keep(design = design_name, calibrator, statistic, domain, estimate = unname(coef(result)),
         se = unname(c(SE(result))), df = degf(part))
  }
}

for (design in names(designs)) for (calibrator in names(calibrators)) {
  record(calibrators[[calibrator]](designs[[design]]), design, calibrator)
}

# The two high schools with the lowest numbers become strata of their own.
lonely <- stratified
lonely$stratum <- as.character(lonely$stype)
first <- lonely$snum %in% sort(lonely$snum[lonely$stype == "H"])[1:2]
lonely$stratum[first] <- lonely$snum[first]
lonely$fpc[first] <- 15
design <- svydesign(~1, strata = ~stratum, weights = ~pw, fpc = ~fpc, data = lonely)
for (remedy in c("certainty", "adjust", "average")) for (calibrator in c("none", "linear")) {
  options(survey.lonely.psu = remedy)
  record(calibrators[[calibrator]](design), remedy, calibrator)
}
save_rows("linearised.csv")
