# survfit's survival curves at the times `at`.

kaplan_meier <- function(entry, time, event, at) {
  summary(survival::survfit(survival::Surv(entry, time, event) ~ 1), at, extend = TRUE)$surv
}

turnbull <- function(lower, upper, at) {
  curve <- survival::survfit(survival::Surv(lower, upper, type = "interval2") ~ 1)
  summary(curve, at, extend = TRUE)$surv
}
