//! Which columns to hold for the next batch.

use super::forecast::{Forecast, Outlook};
use super::pace::Pace;
use super::schedule::Schedule;
use crate::engine::restricted::Restricted;
use crate::engine::tuning::screening::VIOLATORS;
use crate::engine::working::Cache;
use crate::engine::working::WorkingSet;

/// The zero columns most likely to enter, best first.
pub struct Ranking {
    /// Those that may stay if they are held.
    coordinates: Vec<usize>,
    /// How many of them to hold in any case.
    wanted: usize,
}

impl Ranking {
    fn new(outlook: Outlook, pace: &Pace, set: &WorkingSet) -> Self {
        let active = set.n_active();
        let wanted = pace.candidates(outlook.entering(), active);
        let coordinates = outlook.best(pace.tolerated(wanted, active), |j| set.is_active(j));
        Self { wanted: wanted.min(coordinates.len()), coordinates }
    }

    /// For the batch that starts at stage `first`.
    pub fn ahead(
        forecast: &Forecast,
        schedule: &Schedule,
        first: usize,
        pace: &Pace,
        set: &WorkingSet,
    ) -> Self {
        let lambda = schedule.lambda(schedule.batch(first, pace, false).end - 1);
        Self::new(forecast.outlook(lambda, set.active()), pace, set)
    }

    /// For the next batch, which is shortened if too many columns would enter in it.
    pub fn next(
        forecast: &Forecast,
        schedule: &Schedule,
        pace: &mut Pace,
        restricted: &Restricted,
    ) -> Self {
        let set = restricted.set();
        if !restricted.columns_are_costly() {
            pace.limit_for_sweeps();
        }

        let batch = schedule.batch(schedule.next(), pace, false);
        let outlook = forecast.outlook(schedule.lambda(batch.end - 1), set.active());
        match batch.start > 0
            && restricted.columns_are_costly()
            && pace.shorten(batch.len(), outlook.entering(), set)
        {
            true => Self::ahead(forecast, schedule, batch.start, pace, set),
            false => Self::new(outlook, pace, set),
        }
    }

    pub fn wanted(&self) -> &[usize] {
        &self.coordinates[..self.wanted]
    }

    /// Holds the violators, and as many wanted columns as the budget allows.
    pub fn hold(
        self,
        violators: &[usize],
        may_evict: bool,
        pace: &Pace,
        restricted: &mut Restricted,
        cache: &mut Cache,
    ) {
        let worst = violators.iter().take(VIOLATORS.of(self.wanted));
        let mut new: Vec<usize> = worst.chain(self.wanted()).copied().collect();
        new.retain(|&j| !restricted.set().holds(j));
        // Where a read is costly, the last check has already fetched what is worth having.
        if pace.is_costly() && !cache.is_empty() {
            new.retain(|j| cache.contains_key(j));
        }
        if may_evict && restricted.set().room_with(&new).is_err() {
            restricted.evict(1, &mut Cache::default(), |_| false);
        } else if may_evict {
            let mut staying = [&self.coordinates[..], violators].concat();
            staying.sort_unstable();
            let least = pace.sizes().least_evicted.of(restricted.set().len());
            restricted.evict(least, cache, |j| staying.binary_search(&j).is_ok());
        }
        while new.len() > 1 && restricted.set().room_with(&new).is_err() {
            new.truncate(new.len() / 2);
        }
        if !violators.is_empty() || restricted.set().room_with(&new).is_ok() {
            restricted.add(new, cache);
        }
    }
}
