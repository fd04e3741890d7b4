# The estimates, standard errors and p-values that test_classical.py compares with. See trial.py.
library(survival)
d <- read.csv(file("stdin"), stringsAsFactors = TRUE)
tight <- glm.control(epsilon = 1e-15, maxit = 200)
cox_tight <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
on <- function(y, more = "") as.formula(paste(y, "~ age + dose + site", more))
of_glm <- function(y, family, more = "", ...) {
  fit <- suppressWarnings(glm(on(y, more), family, d, weights = weight, control = tight))
  # R's errors come from the weights before its last step, so it takes one more.
  fit <- suppressWarnings(update(fit, start = coef(fit), evaluate = FALSE) |> eval())
  coef(summary(fit, ...))[-1, c(1, 2, 4)]
}
of_cox <- function(fit) cbind(coef(fit), sqrt(diag(fit$var)), coef(summary(fit))[, "Pr(>|z|)"])
tweedie <- quasi("log", list(
  name = "mu^1.5", varfun = function(mu) mu^1.5, validmu = function(mu) all(mu > 0),
  dev.resids = function(y, mu, wt) 4 * wt * (sqrt(y) - sqrt(mu))^2 / sqrt(mu),
  initialize = expression(n <- rep(1, nobs), mustart <- y + 0.1)
))
right <- on("Surv(stop, died)")
late <- on("Surv(start, stop, died)", "+ strata(sex) + offset(offset)")
fits <- list(
  squared = coef(summary(lm(on("size"), d)))[-1, c(1, 2, 4)],
  weighted = coef(summary(lm(on("size", "+ offset(offset)"), d, weights = weight)))[-1, c(1, 2, 4)],
  origin = coef(summary(lm(size ~ 0 + age + dose, d)))[, c(1, 2, 4)],
  interaction = coef(summary(lm(on("size", "+ dose:site"), d)))[-1, c(1, 2, 4)],
  logistic = of_glm("case", binomial()),
  proportions = of_glm("share", binomial()),
  probit = of_glm("case", binomial("probit")),
  cloglog = of_glm("case", binomial("cloglog")),
  poisson = of_glm("count", poisson(), "+ offset(offset)"),
  negative_binomial = of_glm("count", MASS::negative.binomial(2), dispersion = 1),
  gamma = of_glm("cost", Gamma("log")),
  tweedie = of_glm("count", tweedie),
  efron = of_cox(coxph(right, d, control = cox_tight)),
  efron_robust = of_cox(coxph(right, d, robust = TRUE, control = cox_tight)),
  breslow = of_cox(coxph(right, d, weight, ties = "breslow", robust = FALSE, control = cox_tight)),
  late = of_cox(coxph(late, d, weight, robust = FALSE, control = cox_tight)),
  late_robust = of_cox(coxph(late, d, weight, robust = TRUE, id = seq_len(nrow(d)), control = cox_tight)),
  late_clustered = of_cox(coxph(late, d, weight, cluster = ward, control = cox_tight))
)
listed <- function(parts) paste0("[", paste(parts, collapse = ", "), "]")
lines <- sapply(fits, function(fit) listed(apply(fit, 2, function(x) listed(sprintf("%.10g", x)))))
cat("{\n", paste0('"', names(fits), '": ', lines, collapse = ",\n"), "\n}\n", sep = "")
