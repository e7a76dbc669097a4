# Store what clubSandwich and metafor give for the synthetic table effects.csv.
#
#     Rscript effects.R
#
# Run it in this folder. It writes effects.csv and r_effects.json.
suppressMessages({ library(clubSandwich); library(metafor); library(jsonlite) })

set.seed(1)
unit <- rep(1:96, times = rep(c(1, 2, 3, 9), 24))
n <- length(unit)
d <- data.frame(
  g = letters[(unit - 1) %/% 16 + 1], unit = unit, row = 1:n,
  stage = sample(c("a", "b", "c", "d"), n, TRUE), age = round(runif(n, 60, 85), 1),
  x = round(rlnorm(n), 3), w = round(runif(n, 0.3, 3), 3)
)
d$y <- round(0.3 * (unit %/% 17) * d$x + 0.01 * (d$age - 70)^2 + (d$stage == "b") +
             rnorm(96)[unit] + rnorm(n) * sqrt(d$x), 4)
write.csv(d, "effects.csv", row.names = FALSE)

fits <- list()
for (clusters in c("row", "unit")) for (weighted in c(FALSE, TRUE)) for (g in c("a", "b")) {
  rows <- d[d$g == g, ]
  model <- y ~ stage + age + I(age^2) + x
  fit <- if (weighted) lm(model, rows, weights = w) else lm(model, rows)
  V <- vcovCR(fit, rows[[clusters]], "CR3", inverse_var = TRUE)
  each <- coef_test(fit, V, test = "Satterthwaite")
  joint <- lapply(list(stage = 2:4, age = 5:6), function(columns) {
    test <- Wald_test(fit, constrain_zero(columns), V, test = "HTZ")
    list(F = test$Fstat, df = test$df_denom)
  })
  fits[[length(fits) + 1]] <- list(
    clusters = clusters, weighted = weighted, group = g,
    se = each$SE[-1], df = each$df[-1], joint = joint
  )
}

# Slopes and errors of six sites: very unlike, a little unlike, and alike.
se <- c(0.1, 0.25, 0.18, 0.4, 0.12, 0.9)
sites <- lapply(list(c(1, -2, 0.3, 4, 0.8, 2), c(0.2, 0.7, 0.1, 0.9, 0.4, -1), c(0.5, 0.4, 0.6, 0.5, 0.5, 0.9)), function(b) {
  fit <- rma(b, sei = se, method = "PM", test = "adhoc", level = 90, control = list(tol = 1e-14))
  new <- predict(fit, pi.type = "riley")
  list(slopes = b, errors = se, expected = list(
    slope = fit$b[1], se = fit$se, lower = fit$ci.lb, upper = fit$ci.ub, pvalue = fit$pval,
    tau = sqrt(fit$tau2), i_squared = fit$I2 / 100,
    prediction_lower = new$pi.lb, prediction_upper = new$pi.ub
  ))
})

versions <- sapply(c("clubSandwich", "metafor"), function(p) format(packageVersion(p)), simplify = FALSE)
write_json(list(versions = versions, fits = fits, sites = sites), "r_effects.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
