# mgcv's answers for overdispersed counts and for a dilution series: smooths.csv.
library(mgcv)

deaths <- data.frame(y = as.numeric(ldeaths), t = 0:71 / 12, month = factor(0:71 %% 12))
counts <- gam(y ~ s(t) + month, quasipoisson, deaths[1:60, ], method = "REML")
assay <- gam(density ~ s(log(conc), k = 6), data = DNase[DNase$Run == 1, ], method = "REML")
doses <- c(0.1, 0.55, 2.3, 4.7, 9)
write.csv(
  data.frame(
    data = rep(c("ldeaths", "DNase"), c(12, 5)),
    at = c(deaths$t[61:72], doses),
    mean = signif(c(
      predict(counts, deaths[61:72, ], type = "response"), predict(assay, data.frame(conc = doses))
    ), 6)
  ),
  "tests/reference/smooths.csv", row.names = FALSE
)
