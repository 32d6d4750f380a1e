"""The load of weibull.toml."""

from scipy import stats

gust = stats.weibull_min(1.5, scale=2.0)
