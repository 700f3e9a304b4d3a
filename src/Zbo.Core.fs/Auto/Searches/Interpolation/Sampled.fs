namespace Zbo.Core

/// An x, the solver's answer to it, and the leader's outputs there.
type internal Visit = { Choice: float[]; Reply: float[]; Readings: float[] }

/// The turns that the surrogate search has taken from the interpolation.
type internal Turns = {
    Taken: int
    /// The gain in a round of values below which another is due.
    Below: float
    /// The interpolation finds nothing more; and the merit at which that last led to a turn.
    IsExhausted: bool
    ExhaustedAt: float
    /// ψ has had a lower point than one where the interpolation ended, or was not smooth there.
    IsRugged: bool
}

/// The search on values of ψ alone, each of which takes a call of the caller's solver.
type internal Sampled = {
    /// The leader's variables alone.
    Space: Domain
    /// The pair that the search began at, and what it takes to evaluate around one.
    Began: Spot
    /// The values near the incumbent, and the latest from anywhere, all on the present scenarios.
    Seen: Visit list
    Visited: Visit list
    /// The best so far by merit, and the best that meets the leader's constraints.
    Incumbent: Visit
    Admissible: Visit option
    /// The models around the incumbent; and once they have been fitted, the x that their equations are based on, those
    /// equations, and the values that they still lack.
    Fitted: LevelModel
    Equations: (float[] * Equations) option
    Unfitted: Visit list
    /// The trust region's radius, and the resolution below which it does not fall until nothing more is found.
    Trusted: float
    Resolution: float
    /// The last step failed.
    HasFailed: bool
    /// Another seed changes the solver's answer.
    IsSolverRandom: bool
    /// The noise in the leader's outputs themselves, and the error that the solver adds, once that has been measured.
    OwnNoise: LevelNoise
    SolverError: float[] option
    /// What an earlier search knew of the follower's outputs. An answer that breaks their constraints is a failure.
    OfFollower: LevelHints
    /// The weight of violations in the merit, and the multipliers of the latest step.
    Weight: float
    Multipliers: float[]
    /// The leader's highest cost so far; the gains at this resolution, and since the last check or set of scenarios.
    Top: float
    GainedHere: float
    GainedSince: float
    /// The checks, or the sets of scenarios, in a row that nothing has come of.
    Fruitless: int
    IsPolled: bool
    /// The values since progress was last judged and the gain in them.
    Recent: int * float
    Turns: Turns
    /// The values since a step last succeeded, or the resolution changed.
    Wasted: int
    /// The last step met a failure.
    HasLost: bool
    Notes: Obstacle list
} with

    /// Whether the models have been fitted.
    member this.HasSlopes: bool = this.Equations.IsSome

/// A derivative-free trust region in the manner of Powell's BOBYQA.
[<RequireQualifiedAccess>]
module internal Sampled =
    /// The first resolution, in lengths: a twentieth of a box.
    [<Literal>]
    let FirstResolution = 0.2

    /// The values that a fit takes, for each variable and beyond.
    [<Literal>]
    let private PerVariable = 4

    [<Literal>]
    let private Extra = 6

    /// With many variables it takes two values for each, and this many more.
    [<Literal>]
    let private MostExtra = 60

    /// The equations are solved afresh after one value for every so many variables, and once the radius has changed,
    /// or the incumbent has moved in radii, by the second number.
    [<Literal>]
    let private VariablesPerUpdate = 12

    [<Literal>]
    let private Stale = 4.5

    /// The nearest values that are kept, in fits.
    [<Literal>]
    let private Remembered = 4

    [<Literal>]
    let private MostVisited = 400

    [<Literal>]
    let private Outweighing = 1e6

    let value (solved: Visit) : float = solved.Readings[0]

    let isRandom (state: Sampled) : bool = state.Fitted.Errors.IsRandom

    let noise (state: Sampled) : float =
        (LevelModel.noise state.Space state.Fitted)[0]

    /// The fall that tolerances are shares of.
    let fall (state: Sampled) : float =
        let fallen = state.Top - value state.Incumbent
        if isRandom state then
            fallen
        else
            min fallen (Tolerance.MostSpans * Quadratic.span (LevelModel.cost state.Fitted))

    let tolerance (context: Context) (state: Sampled) : float =
        Tolerance.gap context Tolerance.BySolves (isRandom state) (fall state)

    /// The values of ψ that the limits still pay for.
    let calls (context: Context) (state: Sampled) : float =
        let count = float state.Space.Scenarios.Length
        let solves = if state.IsSolverRandom then count else 1.0
        min (context.Responses / solves) (context.Left / (solves + count))

    /// What it takes to evaluate around a visit.
    let spot (state: Sampled) (visit: Visit) : Spot = {
        state.Began with
            Centre = Region.project state.Space.Region visit.Choice, visit.Reply
            Sizes = state.Space.Lengths, snd state.Began.Sizes
            OwnSeed = state.Space.Scenarios[0]
    }

    /// The solver's answer on one seed, if it meets the follower's constraints. Random ones hold in the mean alone.
    let private solved (state: Sampled) (x: float[]) (seed: int) : Ask<float[] option> =
        let hints, counts = state.OfFollower, state.Began.Replies.OfLower
        let holds (reply: float[]) (k: int) =
            let blur =
                Sample.significant
                * (2.0 * Candidate.noise hints (k + 1) reply[k + 1] + 2.0 * hints.Assumed.Each[k + 1].Scatter)
            (if k < counts.Inequalities then reply[k + 1] else abs reply[k + 1])
            <= OwnSolver.Feasibility * hints.Norms[k] / 2.0 + blur
        let holdsAll (reply: float[]) =
            Seq.init counts.Total (holds reply) |> Seq.forall id
        OwnSolver.respond seed x state.Incumbent.Reply
        |> Attempt.bind (fun y ->
            Spot.replies state.Began Lower (sign counts.Total) (fun _ -> (x, y), seed)
            |> Ask.map (fun replies -> if Array.forall holdsAll replies then Some y else None))

    /// The solver's answers to x: one for each scenario, or one for all if it ignores the seed.
    let answers (state: Sampled) (x: float[]) : Ask<float[][] option> =
        Attempt.all (
            state.Space.Scenarios
            |> Array.truncate (if state.IsSolverRandom then System.Int32.MaxValue else 1)
            |> Array.map (solved state x)
        )

    let meanAnswer (state: Sampled) (answers: float[][]) : float[] =
        Box.clamp state.Began.Limits.OfY (Sample.exactMean answers)

    /// The leader's outputs at the solver's answers, as means over the scenarios.
    let visit (state: Sampled) (x: float[]) (ys: float[][]) : Ask<Visit option> =
        let seeds = state.Space.Scenarios
        Spot.replies state.Began Upper seeds.Length (fun k -> (x, ys[k % ys.Length]), seeds[k])
        |> Ask.map (
            Array.map (Domain.completed state.Space Upper x)
            >> Sample.exactMean
            >> Some
            >> Option.filter Vec.isFinite
        )
        |> Attempt.map (fun readings -> { Choice = x; Reply = meanAnswer state ys; Readings = readings })

    /// ψ at an x.
    let at (state: Sampled) (x: float[]) : Ask<Visit option> =
        answers state x |> Attempt.bind (visit state x)

    /// ψ a step from the incumbent.
    let probe (state: Sampled) (step: float[]) : Ask<Visit option> =
        at state (Domain.advance state.Space state.Incumbent.Choice step)

    let violation (state: Sampled) (solved: Visit) : float =
        Vec.largest (LevelModel.violations state.Space state.Fitted solved.Readings)

    let merit (state: Sampled) (solved: Visit) : float =
        value solved + state.Weight * violation state solved

    /// Fits the models to the values nearest the incumbent.
    let refit (state: Sampled) : Sampled =
        let space, centre = state.Space, state.Incumbent.Choice
        let moved = {
            LevelModel.moved space (Domain.between space state.Fitted.Centre centre) state.Fitted with
                Centre = centre
        }
        let count, stepTo =
            min (PerVariable * centre.Length + Extra) (2 * centre.Length + MostExtra),
            fun (solved: Visit) -> Domain.between space centre solved.Choice
        let ordered =
            state.Seen
            |> List.map (fun solved -> stepTo solved, solved.Readings)
            |> List.sortBy (fst >> Vec.norm)
        let furthest =
            List.tryItem (Remembered * count) ordered |> Option.fold (fun _ (step, _) -> Vec.norm step) infinity
        let noise =
            Array.map2
                (fun (own: LocalNoise) size -> if own.IsSmooth then 0.0 else size)
                moved.Errors.Each
                (LevelModel.noise space moved)
        let updated (origin: float[], known: Equations) =
            let from, ratio = Domain.between space origin, state.Trusted / known.Unit
            let add (sofar: Equations option) (one: Visit) =
                sofar |> Option.bind (Interpolation.add (from centre) (from one.Choice, one.Readings))
            if
                known.Added + state.Unfitted.Length < centre.Length / VariablesPerUpdate
                && List.max [ ratio; 1.0 / ratio; Vec.norm (from centre) / known.Unit ] < Stale
            then
                List.fold add (Some known) state.Unfitted |> Option.map (fun found -> origin, found)
            else
                None
        let origin, equations =
            state.Equations
            |> Option.bind updated
            |> Option.defaultWith (fun () ->
                centre,
                Interpolation.solve state.Trusted (Array.ofList (List.truncate count ordered)) noise moved.Outputs)
        {
            state with
                Seen = state.Seen |> List.filter (fun solved -> Vec.norm (stepTo solved) <= furthest)
                Fitted = {
                    moved with
                        Outputs = Interpolation.fit equations (Domain.between space origin centre) moved.Outputs
                }
                Equations = Some(origin, equations)
                Unfitted = []
        }

    /// Takes in some values, of which the best becomes the incumbent if it is better. `fit` may then update the models.
    let private takeIn (fit: Sampled -> Sampled) (found: Visit[]) (state: Sampled) : Sampled =
        let best = Array.append [| state.Incumbent |] found |> Array.minBy (merit state)
        let gain, visited = merit state state.Incumbent - merit state best, List.ofArray found @ state.Visited
        let fitted =
            fit {
                state with
                    Seen = List.ofArray found @ state.Seen
                    Unfitted = List.ofArray found @ state.Unfitted
                    Visited =
                        if visited.Length > MostVisited then
                            best
                            :: List.truncate MostVisited (visited |> List.filter (fun one -> one.Choice <> best.Choice))
                        else
                            visited
                    Incumbent = best
                    Top = max state.Top (value best)
                    GainedHere = state.GainedHere + gain
                    GainedSince = state.GainedSince + gain
                    IsPolled = state.IsPolled && gain = 0.0
                    Recent = fst state.Recent + found.Length, snd state.Recent + gain
            }
        let feasible =
            Array.append [| best |] found
            |> Array.filter (fun solved -> violation fitted solved <= Complementarity.Tie)
        {
            fitted with
                Admissible =
                    Array.append (Option.toArray state.Admissible) feasible |> Array.sortBy value |> Array.tryHead
        }

    let absorb (found: Visit[]) (state: Sampled) : Sampled = takeIn refit found state

    /// The same with the models left as they are.
    let record (found: Visit[]) (state: Sampled) : Sampled = takeIn id found state

    /// Starts the models from a value one resolution along each axis.
    let alongAxes (state: Sampled) : Ask<Sampled> =
        let room = Domain.room state.Space state.Incumbent.Choice
        let roomier =
            Array.map2
                (fun below above ->
                    if above >= min state.Resolution -below then
                        min above state.Resolution
                    else
                        max below -state.Resolution)
                room.Min
                room.Max
        Hessians.along state.Space roomier
        |> Array.filter (fun step -> Vec.largest step > 0.0)
        |> Array.map (probe state)
        |> Ask.all
        |> Ask.map (fun found ->
            let values = Array.choose id found
            // Violations can be weighed only once their slopes are known.
            let sloped =
                refit {
                    state with
                        Seen = List.ofArray values @ [ state.Incumbent ]
                        Equations = None
                        Trusted = state.Resolution
                        HasFailed = false
                }
            absorb values {
                sloped with
                    Seen = [ state.Incumbent ]
                    Equations = None
                    Weight =
                        max
                            (if state.HasSlopes then state.Weight else 0.0)
                            (Sqp.WholeBox * Quadratic.span (LevelModel.cost sloped.Fitted))
            })

    /// The state with the noise of ψ's values as the models are to take it: the leader's own, with the solver's error
    /// and the digits of the latest values.
    let withNoise (state: Sampled) : Sampled =
        let own, count =
            NoiseTest.resized state.Incumbent.Readings.Length state.OwnNoise, state.Incumbent.Readings.Length
        let errors =
            Array.init count (fun k -> state.SolverError |> Option.bind (Array.tryItem k) |> Option.defaultValue 0.0)
        let digits =
            state.Seen
            |> List.truncate NoiseTest.Measurement
            |> List.map _.Readings
            |> Array.transpose
            |> Array.map NoiseTest.precisionOf
        let added (one: LocalNoise) (error: float) (precision: float) = {
            one with
                Roughness = max one.Roughness error
                Precision = max one.Precision precision
                IsSmooth = one.IsSmooth && error = 0.0 && precision = NoiseTest.Epsilon
        }
        let all = { Each = Array.map3 added own.Each errors digits }
        let kind =
            match state.IsSolverRandom with
            | true -> if Vec.largest errors > 0.0 then Noise.Fresh else Noise.Seeded
            | false -> if all.IsRough then Noise.Rounded else Noise.Exact
        {
            state with
                Fitted = { state.Fitted with Errors = NoiseTest.withKind (NoiseTest.worse kind own.Kind) all }
        }

    /// Measures the noise at the incumbent, with the solver started from `warm`, on so many other seeds; or without it.
    let retest (context: Context) (warm: float[] option, tried: int) (state: Sampled) : Ask<Sampled> =
        let spot = { spot state state.Incumbent with Centre = state.Incumbent.Choice, state.Incumbent.Reply }
        let spans = Array.truncate state.OwnNoise.Each.Length (LevelModel.magnitudes state.Space state.Fitted)
        let pooled (now: float[]) =
            state.SolverError
            |> Option.filter (fun was -> Vec.largest was > 0.0)
            |> Option.fold (fun now was -> Array.map2 (fun a b -> Vec.norm [| a; b |] / sqrt 2.0) was now) now
        ask {
            let! own =
                Spot.noise
                    { spot with Replies = { spot.Replies with HasLowerCost = false } }
                    Upper
                    (context.Task.UpperNoise, state.OwnNoise, spans)
                    (NoiseTest.Glance, 1)
                    (Key.child 0 context.Key)
            and! found =
                warm
                |> Option.fold (fun _ from -> OwnSolver.test spot from tried (Key.child 1 context.Key)) (Done None)
            return
                withNoise {
                    state with
                        OwnNoise = own
                        IsSolverRandom = state.IsSolverRandom || Option.exists fst found
                        SolverError = found |> Option.map (snd >> pooled) |> Option.orElse state.SolverError
                }
        }

    /// Stands at the answer of an earlier search, or at the start, with no slopes yet. One more solve shows whether seeds
    /// matter, unless the caller has said that they do not.
    let start (context: Context) (from: Candidate) (notes: Obstacle list) : Ask<Sampled option> =
        let spot, (x, y) = from.Spot, from.Spot.Centre
        let space = Domain.ofLeader context spot
        attempt {
            let! reply =
                Spot.replies spot Upper 1 (fun _ -> (x, y), spot.OwnSeed) |> Ask.map (Array.tryFind Vec.isFinite)
            let first = { Choice = x; Reply = y; Readings = Domain.completed space Upper x reply }
            let blank = {
                Space = space
                Began = spot
                Seen = [ first ]
                Visited = [ first ]
                Incumbent = first
                Admissible = None
                Fitted = LevelModel.blank Upper Noise.Exact x first.Readings
                Equations = None
                Unfitted = []
                Trusted = FirstResolution
                Resolution = FirstResolution
                HasFailed = false
                IsSolverRandom = from.IsSolverRandom
                OwnNoise = NoiseTest.untested context.Task.UpperNoise reply
                SolverError = None
                OfFollower = from.Hints Lower
                // Until slopes are known, any violation outweighs the cost.
                Weight = Outweighing * (1.0 + abs reply[0])
                Multipliers = Vec.zeros (first.Readings.Length - 1)
                Top = reply[0] + from.Fall
                GainedHere = 0.0
                GainedSince = 0.0
                Fruitless = 0
                IsPolled = false
                Recent = 0, 0.0
                Turns = {
                    Taken = 0
                    Below = infinity
                    IsExhausted = false
                    ExhaustedAt = infinity
                    IsRugged = false
                }
                Wasted = 0
                HasLost = false
                Notes = notes
            }
            return! retest context ((if context.Task.LowerNoise.IsExact then None else Some y), 1) blank |> surely
        }

    /// Forgets all values and starts again from the incumbent, at a resolution and on some scenarios.
    let restart (scenarios: int[]) (resolution: float) (state: Sampled) : Ask<Sampled option> =
        let fresh = { state with Space = { state.Space with Scenarios = scenarios }; Resolution = resolution }
        let isSame = scenarios = state.Space.Scenarios
        (if isSame then Done(Some state.Incumbent) else probe fresh (Vec.zeros state.Space.Split))
        |> Attempt.bind (fun centre ->
            let flat = state.Fitted.Outputs |> Array.map (fun output -> { output with Bends = [||] })
            alongAxes {
                fresh with
                    Incumbent = centre
                    Visited = (if isSame then state.Visited else [ centre ])
                    Admissible = state.Admissible |> Option.filter (fun _ -> isSame)
                    Fitted = if isSame then { state.Fitted with Outputs = flat } else state.Fitted
                    GainedHere = 0.0
                    GainedSince = 0.0
            }
            |> surely)
