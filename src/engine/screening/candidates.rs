//! Which columns to hold for the next batch.

use super::Engine;
use super::forecast::Outlook;
use super::pace::Pace;
use crate::engine::tuning::screening::VIOLATORS;
use crate::engine::working::{Cache, WorkingSet};

/// The zero columns most likely to enter, best first.
pub struct Ranking {
    /// Those that may stay if they are held.
    coordinates: Vec<usize>,
    /// How many of them to hold in any case.
    wanted: usize,
}

impl Ranking {
    pub fn new(outlook: Outlook, pace: &Pace, set: &WorkingSet) -> Self {
        let active = set.n_active();
        let wanted = pace.candidates(outlook.entering, active);
        let coordinates = outlook.best(pace.tolerated(wanted, active), |j| set.is_active(j));
        Self { wanted: wanted.min(coordinates.len()), coordinates }
    }

    pub fn wanted(&self) -> &[usize] {
        &self.coordinates[..self.wanted]
    }
}

impl Engine<'_, '_> {
    /// Holds the violators, and as many columns for the next batch as the budget allows. That batch is
    /// shortened if too many would enter in it.
    pub(super) fn hold_candidates(&mut self, violators: &[usize], may_evict: bool) {
        let Self { forecast, schedule, pace, restricted, cache, .. } = self;
        let Some(forecast) = forecast else { return };
        let (set, first) = (restricted.set(), schedule.next);
        if !restricted.columns_are_costly() {
            pace.limit_for_sweeps();
        }
        let length = schedule.batch(first, pace, false).len();
        let mut outlook = forecast.outlook(schedule.last_lambda(first, pace), set);
        let may_shorten = first > 0 && restricted.columns_are_costly();
        if may_shorten && pace.shorten(length, outlook.entering, set) {
            outlook = forecast.outlook(schedule.last_lambda(first, pace), set);
        }
        let ranking = Ranking::new(outlook, pace, set);

        let worst = violators.iter().take(VIOLATORS.of(ranking.wanted));
        let mut new: Vec<usize> = worst.chain(ranking.wanted()).copied().collect();
        new.retain(|&j| !restricted.set().holds(j));
        // Where a read is costly, the last check has already fetched what is worth having.
        if pace.is_costly() && !cache.is_empty() {
            new.retain(|j| cache.contains_key(j));
        }
        if may_evict && restricted.set().room_with(&new).is_err() {
            restricted.evict(1, &mut Cache::default(), |_| false);
        } else if may_evict {
            let mut staying = [&ranking.coordinates[..], violators].concat();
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
