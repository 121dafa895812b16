# Makes follow_up.csv (synthetic) and reference.csv (survival's estimates on it). Run it in this folder.
library(survival)
set.seed(1)
n <- 1600
d <- data.frame(study = sample(c("A", "B"), n, TRUE), a = rbinom(n, 1, 0.5))
ends <- cbind(pmin(rexp(n, ifelse(d$study == "A", 0.1, 0.25)), sample(c(2, 6), n, TRUE, c(0.2, 0.8))),
              rweibull(n, 0.8 + 0.6 * d$a, 5), rexp(n, 0.08))
d$status <- max.col(-ends) - 1
d$time <- round(apply(ends, 1, min), 4)
d$coarse <- floor(2 * d$time) / 2  # heavy ties, and times of 0
write.csv(d, "follow_up.csv", row.names = FALSE, quote = FALSE)

rows <- list()
for (time in c("time", "coarse")) for (study in c("A", "B")) for (a in 0:1) for (horizon in c(2, 4)) {
  arm <- d[d$study == study & d$a == a, ]
  add <- function(causes, measure, estimate, std_error)
    rows[[length(rows) + 1]] <<- data.frame(time, causes, measure, study, a, horizon, estimate, std_error)
  km <- survfit(Surv(arm[[time]], arm$status == 1) ~ 1)
  at <- summary(km, times = horizon, rmean = horizon)
  add(1, "risk", 1 - at$surv, at$std.err)
  add(1, "rmst", at$table[["rmean"]], at$table[["se(rmean)"]])
  aj <- survfit(Surv(arm[[time]], factor(arm$status)) ~ 1, influence = TRUE)
  at <- summary(aj, times = horizon, rmean = horizon)
  add(2, "risk", at$pstate[, 2], at$std.err[, 2])
  # The area under the cumulative incidence, and under each person's influence on it.
  widths <- diff(pmin(c(aj$time, Inf), horizon))
  influence <- aj$influence.pstate[, , 2]
  influence <- influence[, ncol(influence) - length(widths) + seq_along(widths)]
  add(2, "rmst", horizon - sum(widths * aj$pstate[, 2]), sqrt(sum((influence %*% widths)^2)))
}
write.csv(do.call(rbind, rows), "reference.csv", row.names = FALSE, quote = FALSE)
