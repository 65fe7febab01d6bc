# The four-parameter logistic by nls and SSfpl, with its profile limits and a test of parallelism.
source("tests/reference/common.R")

runs <- droplevels(transform(subset(DNase, Run %in% c("1", "2")), Run = as.character(Run)))
first <- nls(density ~ SSfpl(log(conc), A, B, xmid, scal), subset(runs, Run == "1"))
ours <- function(p) unname(c(p[1], p[2], exp(p[3]), -1 / p[4]))
runs$run <- as.integer(runs$Run)
start <- as.list(coef(first))
apart <- nls(density ~ A[run] + (B[run] - A[run]) / (1 + exp((xmid[run] - log(conc)) / scal[run])),
             runs, lapply(start, rep, 2))
together <- nls(density ~ A + (B - A) / (1 + exp((xmid[run] - log(conc)) / scal)),
                runs, modifyList(start, list(xmid = rep(start$xmid, 2))))
limits <- suppressMessages(confint(first))

save_answers(list(
  data = runs[c("run", "conc", "density")],
  estimate = ours(coef(first)), lower = ours(limits[, 1]), upper = ours(limits[, 2]),
  dispersion = sigma(first)^2, log_likelihood = as.numeric(logLik(first)),
  parallel = unname(fitted(together)), p_value = anova(together, apart)[2, "Pr(>F)"]
), "curves.json")
