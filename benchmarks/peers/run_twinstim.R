# Rscript run_twinstim.R FOLDER
# Writes surveillance's imdepi data to FOLDER, with what twinstim makes of it. against_twinstim.py runs this.
suppressMessages(library(surveillance))
folder <- commandArgs(TRUE)[1]
save_table <- function(table, name) write.csv(table, file.path(folder, name), row.names = FALSE, na = "")
data(imdepi)
load(system.file("shapes", "districtsD.RData", package = "surveillance"))
CUT <- 1826
END <- 2557

# Cases at one place are moved apart, as in the package's vignette. Both programs get these places.
set.seed(321)
gaps <- dist(imdepi$events@coords)
cases <- untie(imdepi, amount = list(s = min(gaps[gaps > 0]) / 2))
facts <- cases$events@data
places <- unname(cases$events@coords)
save_table(data.frame(time = facts$time, x = places[, 1], y = places[, 2], facts[c("type", "agegrp")]), "cases.csv")

vertices <- function(shapes) {
  do.call(rbind, lapply(shapes@polygons, function(shape) {
    do.call(rbind, Map(function(ring, number) {
      data.frame(id = shape@ID, ring = number, hole = ring@hole, x = ring@coords[, 1], y = ring@coords[, 2])
    }, shape@Polygons, seq_along(shape@Polygons)))
  }))
}
save_table(vertices(districtsD), "districts.csv")
save_table(vertices(imdepi$W), "region.csv")
save_table(subset(imdepi$stgrid, BLOCK == 1, c(tile, popdensity)), "density.csv")

endemic <- addSeason2formula(~ offset(log(popdensity)) + I(start / 365 - 3.5), period = 365, timevar = "start")
quietly <- list(control = list(trace = 0))

# The vignette's model, on all years.
whole <- twinstim(endemic, ~ type + agegrp, siaf.gaussian(), data = cases, subset = !is.na(agegrp), model = TRUE,
                  start = c("e.(Intercept)" = -12.5, "e.siaf.1" = 2.75), optim.args = quietly, verbose = FALSE)
ratios <- exp(cbind(coef(whole), confint(whole)))[c("h.I(start/365 - 3.5)", "e.typeC", "e.agegrp[3,19)"), ]
offspring <- tapply(R0(whole), facts$type[!is.na(facts$agegrp)], mean)
save_table(data.frame(name = c("trend a year", "C against B", "age 3-18 against 0-2", "B to B", "C to C"),
                      rbind(ratios, cbind(offspring, NA, NA))), "estimates.csv")

# The step kernel, which predicts better, on the first five years. A case's infectious period must end with them.
knots <- exp(1:4 * log(100) / 5)
stepped <- function(data, ...) {
  do.call(twinstim, list(endemic, ~type, siaf.step(knots, maxRange = 100), data = data, cumCIF = FALSE,
                         verbose = FALSE, ...))
}
early <- cases
early$events$.obsInfLength <- pmax(0, pmin(CUT - facts$time, 30))
first <- c("e.(Intercept)" = -10, setNames(-(1:4), paste0("e.siaf.", 1:4)))
seconds <- system.time(b <- coef(stepped(early, T = CUT, start = first, optim.args = quietly)))
writeLines(format(sum(seconds[1:2])), file.path(folder, "seconds.txt"))
typed <- as.numeric(logLik(stepped(cases, t0 = CUT, T = END, optim.args = list(par = b, fixed = TRUE))))

# twinstim's likelihood includes the type. That of time and place needs both types' intensities at each case.
lags <- outer(facts$time, facts$time, "-")
heights <- c(1, exp(b[paste0("e.siaf.", 1:4)]), 0)[findInterval(as.matrix(dist(places)), c(0, knots, 100))]
pairs <- heights * (lags > 0 & lags <= 30)
angles <- 2 * pi * facts$start / 365
steady <- facts$popdensity * exp(drop(cbind(1, facts$start / 365 - 3.5, sin(angles), cos(angles)) %*% b[1:4]))
rates <- steady + exp(b[["e.(Intercept)"]]) *
  cbind(rowSums(pairs[, facts$type == "B"]), exp(b[["e.typeC"]]) * rowSums(pairs[, facts$type == "C"]))
late <- facts$time > CUT
own <- log(rates[cbind(seq_along(late), as.integer(facts$type))])[late]
save_table(data.frame(untyped = log(rowSums(rates))[late], typed = own, expected = sum(own) - typed), "held_out.csv")
