//! The numbers by which [`super::plan`] decides how hard each iteration works, and one for the
//! link-based methods.
//!
//! None bears on whether flows are feasible or on the gap that is reported, and none depends on
//! memory or threads. Tests and benches set them by name, through `tapflow._engine.tuning`.

use std::sync::mpsc::Sender;

/// One line of the log of plans: named numbers, with 0 and 1 for no and yes.
pub type LogLine = Vec<(&'static str, f64)>;

/// Declares each number once, with its default, so that it can also be set by its name.
macro_rules! tuning {
    ($($(#[$doc:meta])* $name:ident: $type:ty = $default:expr,)*) => {
        #[derive(Clone, Debug)]
        pub struct Tuning {
            $($(#[$doc])* pub $name: $type,)*
            /// Where to send the plan of each iteration, once it has been carried out.
            pub log: Option<Sender<LogLine>>,
        }

        impl Default for Tuning {
            fn default() -> Self {
                Self { $($name: $default,)* log: None }
            }
        }

        impl Tuning {
            pub const NAMES: &[&str] = &[$(stringify!($name)),*];

            /// Returns whether there is such a number. A count takes infinity as its largest value.
            pub fn set(&mut self, name: &str, value: f64) -> bool {
                match name {
                    $(stringify!($name) => self.$name = value as $type,)*
                    _ => return false,
                }
                true
            }
        }
    };
}

tuning! {
    /// The first loading is made in this many stages, each at the costs left by those before.
    loading_stages: usize = 5,
    /// So many different classes are first solved as one, for so many iterations.
    least_classes_to_pool: usize = 4,
    pooled_steps: usize = 7,
    /// This share of the classes, the largest, start from those routes.
    heir_share: f64 = 0.25,
    /// Classes barely differ if, where their costs differ at all, it is by less than this share. Then
    /// they are solved as one down to `far_gap`, and all start from those routes.
    alike_share: f64 = 0.05,

    /// The second gap is expected to be this share of the first.
    first_gap_ratio: f64 = 0.2,
    /// No PAS are traced along with a gap that is expected within this many times the target.
    last_gap_margin: f64 = 4.0,

    /// Trees are grown at rounded costs on networks of at least so many vertices. The exact labels
    /// of smaller ones stay in the processor's cache.
    least_vertices_to_round: usize = 2048,
    /// As a share of a trip's mean time. With a finer unit, labels would often not fit 31 bits.
    rounding_unit: f64 = 5e-7,

    /// A sole approach gets a PAS if it has this share of the excess cost, or this many times the
    /// gap if that is less.
    least_share: f64 = 1e-3,
    least_share_per_gap: f64 = 0.6,
    /// An arc with this share gets up to so many more PAS, by the other routes that its flow takes.
    heavy_share: f64 = 5e-3,
    more_routes: usize = 4,

    /// Above this gap a run is far from equilibrium, and most PAS simply empty their dear side.
    far_gap: f64 = 1e-4,
    /// A round's first sweep takes the PAS whose own Newton step would spend this share of their budget.
    sweep_share: f64 = 0.2,
    /// Conjugate-gradient iterations in the last round's Newton step.
    light_iterations: usize = 16,
    thorough_iterations: usize = 50,
    /// Those grow with the merges' part of the excess cost, by at most this factor.
    most_lengthening: f64 = 4.5,
    /// The earlier rounds get them divided by so much, in a thorough iteration without setbacks or
    /// in another.
    fast_early_divisor: usize = 4,
    early_divisor: usize = 2,
    /// A Newton step ends once the squared cost differences have fallen by this factor.
    newton_tolerance: f64 = 1e-6,
    /// Without setbacks, a thorough last step also ends, after at least so many iterations, once the
    /// excess cost within the budgets is this share of what tracing found.
    least_iterations: usize = 30,
    excess_share: f64 = 0.01,
    /// Until then it may take this many times as many iterations, unless far from equilibrium.
    near_lengthening: usize = 3,
    /// If at most this share of the shifts spend their budgets, Newton steps go on for as long as
    /// each cuts the excess cost to this ratio, until that is as far below the gap asked for.
    settled_share: f64 = 0.02,
    finishing_ratio: f64 = 0.1,

    /// An iteration is a setback if it leaves this share of the gap, far from equilibrium or nearer.
    /// One that leaves less than this share of that undoes a setback.
    far_slow_ratio: f64 = 0.7,
    slow_ratio: f64 = 0.5,
    fast_share: f64 = 0.4,
    /// Each setback, up to so many, adds a round and lengthens the Newton steps by a factor.
    most_setbacks: i32 = 6,
    setback_lengthening: f64 = 1.4,
    /// After more setbacks than this a run is stalling, and takes no more shortcuts.
    tolerated_setbacks: i32 = 2,
    /// If there are setbacks and the last iteration left this share of the gap, ties between routes
    /// are broken at random, by so many times the gap as a share of a trip's mean time. No shift then
    /// claims more than so many times its Newton step or last move.
    spreading_ratio: f64 = 0.35,
    perturbation_per_gap: f64 = 1e-4,
    claim_factor: f64 = 4.0,
    /// A jump in a delay is spread over the root of the gap as a share of its volume, up to this.
    widest_ramp: f64 = 0.2,

    /// When several classes are stalling below this gap, the middle rounds magnify cost differences
    /// by a factor. That stops if so many iterations bring no new least gap.
    magnified_gap: f64 = 1e-6,
    magnification: f64 = 1000.0,
    magnified_patience: u32 = 5,
    /// Classes that barely differ need no stall for that. They get so many rounds, and no larger a
    /// factor than brings their difference up to `alike_share`.
    trading_rounds: i32 = 8,

    /// The link-based methods load on the hierarchy if that rounds costs by less than this share of
    /// the average trip's excess cost, which no gap would show.
    loading_unit: f64 = 1e-6,

    /// A sweep is cut into blocks of at least so many PAS, for threads to share.
    pas_per_block: usize = crate::master::CYCLES_PER_BLOCK,
    /// For tests, these force on a small model the waves and the scratch file of a memory limit.
    least_waves: usize = 1,
    most_bytes_in_memory: usize = usize::MAX,
}
