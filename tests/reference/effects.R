# Random slopes, nested and crossed factors (lme4, glmmTMB), a smooth beside groups (mgcv),
# meta-analysis (metafor) and AR(1) errors (nlme), all on real data.
source("tests/reference/common.R")
suppressMessages({library(lme4); library(glmmTMB); library(metafor); library(mgcv)})

sets <- list(
  sleepstudy = sleepstudy, Penicillin = Penicillin, Pastes = Pastes, Dyestuff2 = Dyestuff2,
  cake = cake[c("angle", "temp", "recipe", "replicate")], cbpp = cbpp,
  ChickWeight = as.data.frame(ChickWeight), Machines = as.data.frame(nlme::Machines),
  Oats = setNames(as.data.frame(nlme::Oats), c("Block", "Variety", "nitro", "crop")),
  grouseticks = grouseticks[c("TICKS", "YEAR", "cHEIGHT", "BROOD", "LOCATION")],
  epil = MASS::epil[c("y", "lbase", "trt", "period", "subject")],
  Salamanders = Salamanders[c("count", "mined", "site", "spp")],
  VerbAgg = transform(subset(VerbAgg, as.integer(id) <= 40), yes = as.integer(r2 == "Y"))[c("yes", "Anger", "id", "item")]
)
sets$cbpp$visit <- as.integer(cbpp$period)

case <- function(data, formula, family, by = "lme4") {
  table <- sets[[data]]
  fit <- if (family == "gaussian") {
    lmer(as.formula(formula), table, control = lmerControl(optimizer = "bobyqa"))
  } else if (by == "lme4") {
    glmer(as.formula(formula), table, family, control = glmerControl(optimizer = "bobyqa", tolPwrss = 1e-13))
  } else {
    glmmTMB(as.formula(formula), table, switch(family, gamma = Gamma("log"), `negative-binomial` = nbinom2))
  }
  part <- function(x) if (by == "lme4") x else x$cond
  blocks <- part(VarCorr(fit))
  list(
    data = data, formula = formula, family = family, by = by, fitted = unname(fitted(fit)),
    slope = unname(tail(part(fixef(fit)), 1)), error = unname(tail(sqrt(diag(as.matrix(part(vcov(fit))))), 1)),
    sd = I(sort(unname(unlist(lapply(blocks, attr, "stddev"))))),
    correlations = I(as.numeric(unlist(lapply(blocks, function(b) { r <- attr(b, "correlation"); r[lower.tri(r)] })))),
    dispersion = if (family == "negative-binomial") 1 / sigma(fit) else sigma(fit)^2,
    log_likelihood = as.numeric(logLik(fit))
  )
}

bcg <- escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = dat.bcg)
meta <- rma(yi, vi, data = bcg, test = "t", control = list(threshold = 1e-10))
curve <- gam(log(weight) ~ s(Time, bs = "ps") + s(Chick, bs = "re"), method = "REML",
             data = transform(sets$ChickWeight, Chick = factor(Chick, ordered = FALSE)))
lake <- data.frame(level = as.numeric(LakeHuron), year = 1875:1972)
trend <- nlme::gls(level ~ year, lake, nlme::corAR1(form = ~year))

save_answers(list(
  data = c(sets, list(bcg = data.frame(trial = bcg$trial, yi = as.numeric(bcg$yi), vi = bcg$vi), lake = lake)),
  cases = list(
    case("sleepstudy", "Reaction ~ Days + (Days | Subject)", "gaussian"),
    case("sleepstudy", "Reaction ~ Days + (Days || Subject)", "gaussian"),
    case("Penicillin", "diameter ~ 1 + (1 | plate) + (1 | sample)", "gaussian"),
    case("Pastes", "strength ~ 1 + (1 | batch/cask)", "gaussian"),
    case("Dyestuff2", "Yield ~ 1 + (1 | Batch)", "gaussian"),
    case("cake", "angle ~ recipe + temp + (1 | recipe:replicate)", "gaussian"),
    case("ChickWeight", "weight ~ Diet + Time + (Time | Chick)", "gaussian"),
    case("Machines", "score ~ Machine + (0 + Machine | Worker)", "gaussian"),
    case("Oats", "crop ~ nitro + (1 | Block/Variety) + (0 + nitro | Block)", "gaussian"),
    case("cbpp", "cbind(incidence, size - incidence) ~ visit + (visit || herd)", "binomial"),
    case("VerbAgg", "yes ~ Anger + (1 | id) + (1 | item)", "binomial"),
    case("grouseticks", "TICKS ~ YEAR + cHEIGHT + (1 | LOCATION/BROOD)", "poisson"),
    case("epil", "y ~ trt + lbase + period + (period | subject)", "poisson"),
    case("Salamanders", "count ~ mined + (1 | site) + (1 | spp)", "negative-binomial", "glmmTMB"),
    case("sleepstudy", "Reaction ~ Days + (Days | Subject)", "gamma", "glmmTMB"),
    case("Penicillin", "diameter ~ 1 + (1 | plate)", "gamma", "glmmTMB")
  ),
  meta = c(list(tau = sqrt(meta$tau2)), unclass(predict(meta))[c("pred", "ci.lb", "ci.ub", "pi.lb", "pi.ub")]),
  smooth = list(fitted = unname(fitted(curve)), dispersion = curve$sig2),
  lake = list(slope = coef(trend)[[2]], error = sqrt(vcov(trend)[2, 2]))
), "effects.json.gz")
