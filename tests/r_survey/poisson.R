# Poisson sampling, with each school's chance set by its enrolment.
source("tests/r_survey/common.R")

data <- schools("apistrat")
data$p <- pmin(data$enroll / 2000, 1)
plain <- svydesign(~1, probs = ~p, pps = poisson_sampling(data$p), data = data)
for (domain in c("all", "H")) {
  design <- if (domain == "all") plain else subset(plain, stype == domain)
  found <- list(
    total = svytotal(~api00, design),
    mean = svymean(~api00, design),
    ratio = svyratio(~api00, ~api.stu, design)
  )
  for (name in names(found)) {
    keep(
      statistic = name, domain = domain,
      estimate = as.numeric(coef(found[[name]])), error = as.numeric(SE(found[[name]]))
    )
  }
}
save_rows("poisson.csv")
