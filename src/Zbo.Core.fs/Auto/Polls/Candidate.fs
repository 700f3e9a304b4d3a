namespace Zbo.Core

/// How a follower's solve ended.
type internal Standing =
    | Solved
    /// No step helps, though the gradient is not small.
    | Unsolved
    | OnKink
    | Unbounded

/// What stands between a search and a minimum.
type internal Obstacle =
    | Unanswered of Standing
    /// The follower's cost is flat along some direction.
    | Ties
    /// The follower's cost keeps proving lower beside its answer.
    | Saddle
    /// ψ is flat along a direction that is no single variable's, or along every variable.
    | Plateau
    | Failures
    /// Failures kept any search from starting.
    | Unstarted
    /// Noise hides what a step gains.
    | Noisy
    /// The caller's solver does not minimise the follower's cost.
    | SolverAtOdds
    | Runaway
    /// A constraint binds that the search does not know.
    | Binding
    /// Small steps gain little, and far ones have not been tried; or the other way round.
    | Slowed
    | Unpolished
    /// Nothing shows that the gap is within the tolerance.
    | Unconfirmed

/// What a search says when it stops.
type internal Claim = {
    /// How much further ψ can fall by the search's model, if that model can be believed.
    PredictedGap: float option
    /// The gain that noise hides from the search, and the values that it has averaged for each one that it goes by.
    Hidden: float
    Averages: float
    Obstacles: Obstacle list
}

type internal Progress<'State> =
    | Going of 'State
    | Stopped of 'State * Claim

/// The first-order change in f that comes of y's error, as weights on the follower's outputs at points near y. It takes
/// y and the share of their usual width that its differences are to have.
type internal Correction = float -> float[] -> (float[] * float[])[]

/// On each of some scenarios: the leader's cost, and that cost less its correction, which is ψ to second order.
type internal Values = { Uppers: float[]; Lagrangians: float[] }

/// What a search knows of one level's outputs at its answer.
type internal LevelHints = {
    Assumed: LevelNoise
    /// The latest reply, or nothing.
    Reply: float[]
    /// The size of each output together with its terms, and of each constraint's gradient in lengths.
    Spans: float[]
    Norms: float[]
    Multipliers: float[] option
}

/// A model of ψ along one entry of x, with the others at the answer. Nothing measured these values. The edges are two of
/// the model's standard deviations from its means.
type internal SliceFound = { Index: int; Positions: float[]; Means: float[]; Edges: (float * float)[] }

/// What a search alone can tell of its answer. The fields are those of an assessment.
[<NoEquality; NoComparison>]
type internal Description = {
    Answer: Answer
    Strategy: string
    Parameters: (string * float) list
    Hypergradient: float[] option
    HypergradientError: float[] option
    FollowerDistance: float option
    Slices: Lazy<SliceFound list>
}
/// A search's answer, as the referee is given it.
[<NoEquality; NoComparison>]
type internal Candidate = {
    BasePoint: BasePoint
    Described: Description
    /// Its latest values, which are means over so many scenarios each.
    Latest: Values
    MeanOf: int
    Hints: Level -> LevelHints
    IsSolverRandom: bool
    /// The search takes the pair to meet every constraint.
    IsFeasible: bool
    /// The fall in ψ that the tolerance is a share of.
    Fall: float
    Correction: Correction
    /// A bound on what the correction leaves of y's error in ψ. None if there is none.
    FollowerBias: float option
    /// y is the follower's answer, so that the leader's cost there is ψ.
    IsAnswered: bool
    /// A feasible pair at the start, which no answer may be worse than.
    First: (Pair * Correction) option
    /// What earlier searches met, and the user should know.
    Notes: Obstacle list
    /// The gradient of a level's Lagrangian in its own variables, where the search knows it. Bounds hold what is left of it.
    Slopes: Level -> float[] option
}

/// Where to look for a better y. Directions are in `Lengths`.
[<NoEquality; NoComparison>]
type internal FollowerMoves = {
    Lengths: float[]
    Axes: int[]
    Directions: float[][]
    /// The nearest y that meets the follower's constraints, by the search's models.
    ProjectY: float[] -> float[]
    /// The fall in the follower's cost that the search has left, and the slope that it takes for none.
    FollowerGap: float
    Indifference: float
    /// Among the follower's ties, the search has chosen for the leader.
    ResolvesTies: bool
}

/// Where to look for a better pair. A step is in lengths, of x and perhaps of y after it.
[<NoEquality; NoComparison>]
type internal Moves = {
    /// None where the search has no cost of the follower's to go by.
    InY: FollowerMoves option
    /// The pair after a step, with the follower solved. So many may be sought at once.
    Respond: Key -> float[] -> Ask<Pair option>
    Abreast: int
    /// The correction that such a pair needs.
    Corrected: Correction
    /// Steps that may lead lower, and the directions in which ψ may be flat, apart from some variables.
    Steps: float[][]
    Softest: int[] -> float[][]
    /// For each of a level's constraints, a weight on breaking it that outweighs its multiplier.
    Penalties: Level -> float[]
}

/// Why the referee sends an answer back.
type internal Witness =
    /// The kinds of noise in the two levels, and whether the solver's seed matters.
    | Noisier of upper: Noise * lower: Noise * isSolverRandom: bool
    /// A constraint is broken, when measured in these lengths of x and of y.
    | Violated of lengths: Pair
    | BetterY of y: float[] * cost: float
    | BetterPair of Pair
    /// A pair so far off that nothing which the search has learnt holds there. The run starts again from it.
    | Elsewhere of Pair
    /// The search's set of scenarios is too small to show that ψ rises.
    | TooFewScenarios

[<RequireQualifiedAccess>]
module internal Description =
    /// The name of the parameter that says about how much further ψ can fall, where that could be estimated.
    [<Literal>]
    let RemainingGain = "RemainingGain"

    let create (strategy: string) (parameters: (string * float) list) (answer: Answer) : Description = {
        Answer = answer
        Strategy = strategy
        Parameters = parameters
        Hypergradient = None
        HypergradientError = None
        FollowerDistance = None
        Slices = lazy []
    }

[<RequireQualifiedAccess>]
module internal Claim =
    let stuck (obstacles: Obstacle list) : Claim = {
        PredictedGap = None
        Hidden = 0.0
        Averages = 1.0
        Obstacles = obstacles
    }

    /// For a goal that has no gap.
    let reached: Claim = { stuck [] with PredictedGap = Some 0.0 }

[<RequireQualifiedAccess>]
module internal Moves =
    /// For a search that can tell the referee of no other pair.
    let none: Moves = {
        InY = None
        Respond = fun _ _ -> Done None
        Abreast = 1
        Corrected = fun _ _ -> [||]
        Steps = [||]
        Softest = fun _ -> [||]
        Penalties = fun _ -> [||]
    }

[<RequireQualifiedAccess>]
module internal Values =
    /// One value, with nothing to correct.
    let one (value: float) : Values = { Uppers = [| value |]; Lagrangians = [| value |] }

    let corrections (values: Values) : float[] =
        Vec.subtract values.Uppers values.Lagrangians

[<RequireQualifiedAccess>]
module internal Correction =
    let none: Correction = fun _ _ -> [||]

    /// The adjoint's, for a follower that bounds alone may hold. `size` is the difference's, in radii.
    let ofAdjoint (scales: Scales) (size: float) (adjoint: float[]) : Correction =
        fun share y ->
            Dense.masked (Box.inside scales.Bounds.OfY y) adjoint
            |> Gradient.difference scales (share * size) y
            |> Array.map (fun (weight, point) -> [| weight |], point)

[<RequireQualifiedAccess>]
module internal Candidate =
    /// The rounding errors that one exact value is taken to have gathered.
    [<Literal>]
    let Roundings = 4.0

    /// The hints of a reply of which nothing else is known.
    let hintsOf (noise: LevelNoise) (reply: float[]) : LevelHints = {
        Assumed = noise
        Reply = reply
        Spans = Vec.zeros noise.Each.Length
        Norms = Array.create (noise.Each.Length - 1) 1.0
        Multipliers = None
    }

    /// The hints of a search that knows a level's cost alone.
    let ofScales (scales: Scales) (level: Level) : LevelHints =
        let cost = Scales.cost level scales
        { hintsOf { Each = [| cost.Noise |] } [||] with Spans = [| cost.Span |] }

    /// An answer of which nothing is known but its latest value.
    let bare (basePoint: BasePoint) (hints: Level -> LevelHints) (described: Description) : Candidate = {
        BasePoint = basePoint
        Described = described
        Latest = Values.one described.Answer.UpperValue
        MeanOf = 1
        Hints = hints
        IsSolverRandom = false
        IsFeasible = true
        Fall = 0.0
        Correction = Correction.none
        FollowerBias = None
        IsAnswered = false
        First = None
        Notes = []
        Slopes = fun level -> described.Hypergradient |> Option.filter (fun _ -> level.IsUpper)
    }

    /// Whether the search took its values for random.
    let isRandom (candidate: Candidate) : bool =
        (candidate.Hints Upper).Assumed.IsRandom || (candidate.Hints Lower).Assumed.IsRandom

    /// The standard deviation of an output near a value, within one scenario.
    let noise (hints: LevelHints) (output: int) (height: float) : float =
        max (NoiseTest.at height hints.Assumed.Each[output]) (Roundings * NoiseTest.Epsilon * hints.Spans[output])
