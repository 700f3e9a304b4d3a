namespace Zbo.Core

/// The state of the search by small steps, each on scenarios of its own.
type internal SmallSteps = {
    Scales: Scales
    /// What preconditions the follower and the adjoint, and the leader once that has been learnt.
    FollowerHessian: Curvature
    LeaderHessian: Curvature option
    At: Iterate
    /// The steps taken, and those of them in which x has moved.
    Clock: int
    LeaderClock: int
    /// The running mean of one scenario's curvature along its own step, over the preconditioner's.
    Stiffness: float
    /// The running mean of the follower's Newton decrement, or 0 before the first.
    Decrement: float
    /// The running mean of one scenario's curvature along w, over the preconditioner's.
    Convexity: float
    /// The length of the chord along w, in radii.
    ChordSize: float
    /// The running mean square of each entry of the hypergradient.
    Power: float[]
    /// The factor on the leader's step that the reviews have arrived at.
    Gain: float
    /// Multipliers carried from step to step, so that noise does not shake variables off their bounds.
    LeaderMultipliers: float[]
    FollowerMultipliers: float[]
    /// How many entries of x, and of y, one step measures.
    Widths: int * int
}

/// The step where noise hides what a step gains: y, w and x each move a little on a fresh scenario, and the noise
/// averages out over the steps.
[<RequireQualifiedAccess>]
module internal SmallSteps =
    /// The share of a Newton step that y and w take falls as one over the root of time, which suits averaged iterates
    /// (Polyak and Juditsky, 1992). This many steps pass before it has fallen by √2.
    [<Literal>]
    let private Patience = 15.0

    /// The weight of the newest value in a running mean, and of the old multiplier in the new.
    [<Literal>]
    let Recency = 0.1

    [<Literal>]
    let private Persistence = 0.9

    /// The most that one scenario may change the stiffness by, or that one test may shorten a step by.
    [<Literal>]
    let Outlier = 5.0

    /// A scenario is taken to be stiffer than the mean until steps have shown how much.
    [<Literal>]
    let private FirstStiffness = 2.0

    /// The steps that a budget should pay for. A level with more variables measures only some in each.
    [<Literal>]
    let private WantedSteps = 350.0

    [<Literal>]
    let private FewestEntries = 8

    /// A decrement this many times the usual shows that y has lost touch with x.
    [<Literal>]
    let Astray = 50.0

    /// Unless y is within this many lengths of its answer. Without noise the usual decrement can be all but 0.
    [<Literal>]
    let private InTouch = 0.1

    /// The decrement that is no cause for concern, whatever the usual one.
    let harmless (state: SmallSteps) : float =
        let reach = Vec.scale InTouch state.Scales.YLengths
        Array.min (Vec.multiply (Curvature.diagonal state.FollowerHessian) (Vec.multiply reach reach))

    /// The entries of x and of y that a step can afford: both get half, and what one does not need goes to the other.
    let widths (left: float) (n: int, m: int) : int * int =
        let each = max (2 * FewestEntries) (int (min 1e9 (left / WantedSteps / 3.0)))
        let ofY = min m (max (each / 2) (each - n))
        min n (each - ofY), ofY

    /// Whether a step measures only some entries of x.
    let isPartial (state: SmallSteps) : bool =
        fst state.Widths < state.At.Leader.Length

    let start (scales: Scales) (hessians: Curvature * Curvature option) (at: Iterate) (left: float) : SmallSteps = {
        Scales = scales
        FollowerHessian = fst hessians
        LeaderHessian = snd hessians
        At = at
        Clock = 0
        LeaderClock = 0
        Stiffness = FirstStiffness
        Decrement = 0.0
        Convexity = 0.0
        ChordSize = 1.0
        Power = [||]
        Gain = 1.0
        LeaderMultipliers = Vec.zeros at.Leader.Length
        FollowerMultipliers = Vec.zeros at.Answer.Length
        Widths = widths left (at.Leader.Length, at.Answer.Length)
    }

    /// The entries that a step measures: the next few of an order that strides through all of them.
    let entriesAt (clock: int) (width: int) (size: int) : int[] option =
        let rec gcd (a: int64) (b: int64) = if b = 0L then a else gcd b (a % b)
        if width >= size then
            None
        else
            // The golden ratio spreads any run of multiples evenly.
            let stride =
                Seq.initInfinite (fun k -> int64 (0.618 * float size) + int64 k)
                |> Seq.find (fun s -> gcd s (int64 size) = 1L)
            Some(
                Array.init width (fun k ->
                    int ((int64 clock * int64 width + int64 k) % int64 size * stride % int64 size))
            )

    /// The times that each of `size` entries has been measured.
    let sweeps (clock: int) (width: int) (size: int) : float = float clock * float width / float size

    let share (state: SmallSteps) : float =
        1.0 / sqrt (1.0 + sweeps state.Clock (snd state.Widths) state.At.Answer.Length / Patience)

    let sampling (key: Key) (entries: int[] option) : Sampling = {
        Seeds = [| Key.seed key |]
        Stencil = CentralIfRough
        Entries = entries
    }

    /// A step in a box that the carried multipliers help to hold, and the multipliers to carry on.
    let held (metric: Curvature) (steps: Box) (gradient: float[]) (multipliers: float[]) : Proposal * float[] =
        let pressed = Vec.addScaled gradient Persistence multipliers
        let proposal = Subproblem.inBox metric pressed steps
        let left = Vec.add pressed (Curvature.times metric proposal.Step)
        proposal, Array.map2 (fun isFree multiplier -> if isFree then 0.0 else multiplier) proposal.Free left

    /// About how many evaluations a step takes.
    let cost (state: SmallSteps) : float =
        let ofX, ofY = state.Widths
        let each (level: Level) =
            if Scales.isSmooth level state.Scales then 1.0 else 2.0
        float (ofX + ofY + 2) * (each Upper + 2.0 * each Lower) + 2.0 * (each Lower - 1.0) * float ofY + 4.0
