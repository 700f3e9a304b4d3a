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
    Began: BasePoint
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
    TrustRadius: float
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
    let basePoint (state: Sampled) (visit: Visit) : BasePoint = {
        state.Began with
            Centre = Region.project state.Space.Region visit.Choice, visit.Reply
            Sizes = state.Space.Lengths, snd state.Began.Sizes
            OwnSeed = state.Space.Scenarios[0]
    }

    /// The solver's answer on one seed, if it meets the follower's constraints. Random ones hold in the mean alone.
    let private solved (state: Sampled) (x: float[]) (seed: int) : Ask<float[] option> =
        let hints, counts = state.OfFollower, state.Began.Replies.OfLower
        let holds (reply: float[]) (k: int) =
            let noiseBound =
                Sample.significant
                * (2.0 * Candidate.noise hints (k + 1) reply[k + 1] + 2.0 * hints.Assumed.Each[k + 1].Scatter)
            (if k < counts.Inequalities then reply[k + 1] else abs reply[k + 1])
            <= OwnSolver.Feasibility * hints.Norms[k] / 2.0 + noiseBound
        let holdsAll (reply: float[]) =
            Seq.init counts.Total (holds reply) |> Seq.forall id
        OwnSolver.respond seed x state.Incumbent.Reply
        |> Attempt.bind (fun y ->
            BasePoint.replies state.Began Lower (sign counts.Total) (fun _ -> (x, y), seed)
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
        BasePoint.replies state.Began Upper seeds.Length (fun k -> (x, ys[k % ys.Length]), seeds[k])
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
            let from, ratio = Domain.between space origin, state.TrustRadius / known.Unit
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
                Interpolation.solve state.TrustRadius (Array.ofList (List.truncate count ordered)) noise moved.Outputs)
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
