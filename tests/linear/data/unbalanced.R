# Simulates unbalanced.csv, and writes R's answers for it. Run from this folder with Rscript.
suppressMessages({library(lmerTest); library(car); library(emmeans); library(jsonlite)})
emm_options(lmer.df = "satterthwaite", msg.interaction = FALSE)
set.seed(5)
d <- expand.grid(item = paste0("w", 1:48), id = paste0("s", 1:20))
person <- as.integer(d$id); trial <- as.integer(d$item) + person; rows <- nrow(d)
d$group <- rep(c("a", "b", "c"), c(9, 6, 5))[person]
d$load <- c("high", "low", "mid")[trial %% 3 + 1]
d$side <- c("left", "right")[trial %/% 3 %% 2 + 1]
d$age <- round(rnorm(20, 40, 10))[person]
d$power <- round(exp(rnorm(rows, rnorm(20, 0, 0.4)[person], 0.6)), 3)
effect <- 0.7 + rnorm(20, 0, 0.8)[person] + rnorm(20, 0.5, 0.7)[person] * log(d$power) +
  rnorm(48, 0, 0.5)[d$item] + rnorm(20, 0.4, 0.9)[person] * (d$load == "low")
d$correct <- rbinom(rows, 1, plogis(effect))
d$n <- sample(3:20, rows, TRUE)
d$hits <- rbinom(rows, d$n, plogis(effect))
d$rt <- round(600 - 40 * effect + rnorm(rows, 0, 50))
write.csv(d[runif(rows) > 0.15, ], "unbalanced.csv", row.names = FALSE, quote = FALSE)
d <- read.csv("unbalanced.csv", stringsAsFactors = TRUE)
sum_to_zero <- function(fit) {
  old <- options(contrasts = c("contr.sum", "contr.poly")); on.exit(options(old)); fit()
}

binomial_case <- function(text) {
  mixed <- grepl("|", text, fixed = TRUE)
  fit <- function() {
    if (mixed) glmer(as.formula(text), d, binomial, glmerControl("bobyqa"))
    else glm(as.formula(text), binomial, d)
  }
  wald <- function(m, type) Anova(m, type = type, test.statistic = if (mixed) "Chisq" else "Wald")
  m <- fit(); means <- emmeans(m, ~ load, type = "response", data = d)
  list(est = coef(summary(m))[, 1], se = coef(summary(m))[, 2], loglik = c(logLik(m)), aic = AIC(m),
       chisq2 = wald(m, 2)$Chisq, chisq3 = wald(sum_to_zero(fit), 3)$Chisq[-1],
       means = summary(means)$prob, means_se = summary(means)$SE,
       tukey = summary(pairs(means))$p.value, singular = mixed && isSingular(m),
       people = if (mixed) subset(as.data.frame(ranef(m)), grp == "s3")[c("condval", "condsd")])
}
formulas <- c("correct ~ load * group + log(power) * side",
              "cbind(hits, n - hits) ~ load * scale(age)",
              "correct ~ load * group + log(power) + (1 + log(power) | id)",
              "correct ~ load + log(power) + (1 | id) + (1 | item)",
              "correct ~ load + side + (1 + load + side | id)",
              "cbind(hits, n - hits) ~ load + log(power) + (1 + log(power) || id) + (1 | id:load)")
out <- list(binomial = sapply(formulas, binomial_case, simplify = FALSE))

m <- lmer(I(-1000/rt) ~ load * log(power) + group + (1 + log(power) | id), d, control = lmerControl("bobyqa"))
out$speed <- list(est = fixef(m), se = coef(summary(m))[, 2],
                  tukey = summary(pairs(emmeans(m, ~ load | group)))$p.value,
                  slopes = summary(emtrends(m, ~ load, var = "power", delta.var = 1e-7))[2:4])
d$usual <- ave(log(d$power), d$id); d$now <- log(d$power) - d$usual
m <- lmer(rt ~ now + usual + (1 + now | id), d, control = lmerControl("bobyqa"))
out$parts <- list(est = fixef(m), se = coef(summary(m))[, 2], df = coef(summary(m))[, 3])

wide <- tapply(d$rt, list(d$id, interaction(d$load, d$side)), mean)
group <- d$group[match(rownames(wide), d$id)]
s <- sum_to_zero(function() summary(multivariate = FALSE, Anova(lm(wide ~ group), type = 3,
  idata = expand.grid(load = levels(d$load), side = levels(d$side)), idesign = ~ load * side)))
out$anova <- lapply(s[c("univariate.tests", "sphericity.tests", "pval.adjustments")],
                    function(x) as.data.frame(unclass(x)[, , drop = FALSE]))
write_json(out, "unbalanced.json", digits = I(9), auto_unbox = TRUE)
