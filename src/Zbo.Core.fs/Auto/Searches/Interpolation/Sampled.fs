namespace Zbo.Core

open Zbo.Core.InterpolationConstants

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
    /// The values since progress was last judged, and the gain in them.
    Recent: int * float
}

/// The models around the incumbent, and the values near it.
type internal Interpolants = {
    Fitted: LevelModel
    Seen: Trial list
    /// Once they have been fitted: the x that their equations are based on, those equations, and the values that they lack.
    Equations: (float[] * Equations) option
    Unfitted: Trial list
}

/// The trust region's radius, and the resolution below which it does not fall until nothing more is found.
type internal SampledTrust = {
    Radius: float
    Resolution: float
    /// The gain at this resolution, and the values since a step last succeeded at it.
    GainedHere: float
    Wasted: int
    /// The last step fell short, or met a failed evaluation.
    HasFailed: bool
    HasLost: bool
    /// A cross of values lies around the incumbent; and the crosses in a row that nothing has come of.
    IsPolled: bool
    Crosses: int
}

/// The search on values of ψ alone, each of which takes a call of the caller's solver.
[<NoEquality; NoComparison>]
type internal Sampled = {
    /// The follower, over the leader's variables alone.
    Solver: Follower
    /// The answer that the search began at.
    From: Candidate
    /// The latest values, all on the present scenarios.
    Tried: History
    /// The best so far by merit, and the best that meets the leader's constraints.
    Incumbent: Trial
    Admissible: Trial option
    Models: Interpolants
    Trust: SampledTrust
    /// The noise in the leader's outputs themselves, and the error that the solver adds, once that has been measured.
    OwnNoise: LevelNoise
    SolverError: float[] option
    /// The weight of violations in the merit, and the multipliers of the latest step.
    Weight: float
    Multipliers: float[]
    /// The leader's highest cost so far.
    Top: float
    Growing: GrowingSample
    Turn: Turns
} with

    member this.Space: Domain = this.Solver.Over
    member this.Fitted: LevelModel = this.Models.Fitted

    /// Whether the models have been fitted.
    member this.HasSlopes: bool = this.Models.Equations.IsSome

/// A derivative-free trust region in the manner of Powell's BOBYQA.
[<RequireQualifiedAccess>]
module internal Sampled =
    let isRandom (state: Sampled) : bool = state.Fitted.Errors.IsRandom

    let noise (state: Sampled) : float =
        (LevelModel.noise state.Space state.Fitted)[0]

    /// The fall that tolerances are shares of.
    let fall (state: Sampled) : float =
        let fallen = state.Top - state.Incumbent.Value
        if isRandom state then
            fallen
        else
            min fallen (Tolerance.MostSpans * LevelModel.span state.Fitted)

    let tolerance (context: Context) (state: Sampled) : float =
        Tolerance.gap context Tolerance.BySolves (isRandom state) (fall state)

    /// The values of ψ that the limits still pay for.
    let calls (context: Context) (state: Sampled) : float =
        let count = float state.Space.Scenarios.Length
        let solves = if state.Solver.IsRandom then count else 1.0
        min (context.Responses / solves) (context.Left / (solves + count))

    /// What it takes to evaluate around a visit.
    let basePoint (state: Sampled) (visit: Trial) : BasePoint = {
        state.From.BasePoint with
            Centre = Region.project state.Space.Region visit.Choice, visit.Reply
            Sizes = state.Space.Lengths, snd state.From.BasePoint.Sizes
            OwnSeed = state.Space.Scenarios[0]
    }

    /// The solver's answer to x, if it meets the follower's constraints.
    let respond (state: Sampled) (x: float[]) : Ask<Branch option> =
        Follower.respond state.Solver (x, state.Incumbent.Reply)

    /// ψ at a pair that the solver has given.
    let given (state: Sampled) (pair: Pair) (each: float[][]) : Ask<Trial option> =
        Trial.take state.Space state.Space.Scenarios pair each |> Ask.map (Option.filter Trial.isWhole)

    /// ψ at an x.
    let at (state: Sampled) (x: float[]) : Ask<Trial option> =
        respond state x |> Attempt.bind (fun found -> given state (x, found.Reply) found.Each)

    /// What the known constraints leave of a step from the incumbent.
    let admitted (state: Sampled) (step: float[]) : float[] =
        let space, centre = state.Space, state.Incumbent.Choice
        if space.Region.IsCutBox then
            let left = Domain.between space centre (Domain.admitted space centre step)
            if Vec.largest left < Scales.ExactShare * Vec.largest step then
                Vec.zeros step.Length
            else
                left
        else
            step

    /// ψ a step from the incumbent, or as near there as the known constraints allow. An exact value is not taken twice.
    let probe (state: Sampled) (step: float[]) : Ask<Trial option> =
        let x = Domain.admitted state.Space state.Incumbent.Choice step
        match History.tryFind x state.Tried with
        | _ when Vec.largest step = 0.0 -> at state x
        | _ when Vec.largest (admitted state step) = 0.0 -> Done(Some state.Incumbent)
        | Some known when not (isRandom state) -> Done(Some known)
        | _ -> at state x
    let violation (state: Sampled) (solved: Trial) : float =
        Vec.largest (LevelModel.violations state.Space state.Fitted solved.Readings)

    let merit (state: Sampled) (solved: Trial) : float =
        solved.Value + state.Weight * violation state solved

    /// Fits the models to the values nearest the incumbent.
    let refit (state: Sampled) : Sampled =
        let space, centre = state.Space, state.Incumbent.Choice
        let moved = {
            LevelModel.moved space (Domain.between space state.Fitted.Centre centre) state.Fitted with
                Centre = centre
        }
        let count, stepTo =
            min (PerVariable * centre.Length + Extra) (2 * centre.Length + MostExtra),
            fun (solved: Trial) -> Domain.between space centre solved.Choice
        let ordered =
            state.Models.Seen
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
            let from, ratio = Domain.between space origin, state.Trust.Radius / known.Unit
            let add (sofar: Equations option) (one: Trial) =
                sofar |> Option.bind (Interpolation.add (from centre) (from one.Choice, one.Readings))
            if
                known.Added + state.Models.Unfitted.Length < centre.Length / VariablesPerUpdate
                && List.max [ ratio; 1.0 / ratio; Vec.norm (from centre) / known.Unit ] < Stale
            then
                List.fold add (Some known) state.Models.Unfitted |> Option.map (fun found -> origin, found)
            else
                None
        let origin, equations =
            state.Models.Equations
            |> Option.bind updated
            |> Option.defaultWith (fun () ->
                centre,
                Interpolation.solve state.Trust.Radius (Array.ofList (List.truncate count ordered)) noise moved.Outputs)
        {
            state with
                Models.Seen = state.Models.Seen |> List.filter (fun solved -> Vec.norm (stepTo solved) <= furthest)
                Models.Fitted = {
                    moved with
                        Outputs = Interpolation.fit equations (Domain.between space origin centre) moved.Outputs
                }
                Models.Equations = Some(origin, equations)
                Models.Unfitted = []
        }

    /// Takes in some values, of which the best becomes the incumbent if it is better. `fit` may then update the models.
    let private takeIn (fit: Sampled -> Sampled) (found: Trial[]) (state: Sampled) : Sampled =
        let best = Array.append [| state.Incumbent |] found |> Array.minBy (merit state)
        let gain, (count, recent) = merit state state.Incumbent - merit state best, state.Turn.Recent
        let widened (model: LevelModel) (one: Trial) =
            LevelModel.seen Poll.Middle one.Readings model
        let fitted =
            fit {
                state with
                    Models.Seen = List.ofArray found @ state.Models.Seen
                    Models.Unfitted = List.ofArray found @ state.Models.Unfitted
                    Models.Fitted = Array.fold widened (widened state.Fitted state.Incumbent) found
                    Tried = History.add best found state.Tried
                    Incumbent = best
                    Top = max state.Top best.Value
                    Trust.GainedHere = state.Trust.GainedHere + gain
                    Trust.IsPolled = state.Trust.IsPolled && gain = 0.0
                    Growing.Gained = state.Growing.Gained + gain
                    Turn.Recent = count + found.Length, recent + gain
            }
        let feasible =
            Array.append [| best |] found
            |> Array.filter (fun one -> violation fitted one <= Complementarity.Tie)
        {
            fitted with
                Admissible =
                    Array.append (Option.toArray state.Admissible) feasible |> Array.sortBy _.Value |> Array.tryHead
        }

    let absorb (found: Trial[]) (state: Sampled) : Sampled = takeIn refit found state

    /// The same with the models left as they are.
    let record (found: Trial[]) (state: Sampled) : Sampled = takeIn id found state

    /// The search at another resolution and radius, with no failure or gain yet.
    let resolved (resolution: float, radius: float) (state: Sampled) : Sampled = {
        state with
            Trust = {
                state.Trust with
                    Resolution = resolution
                    Radius = radius
                    HasFailed = false
                    Wasted = 0
                    GainedHere = 0.0
            }
    }

    let onScenarios (seeds: int[]) (state: Sampled) : Sampled = { state with Solver.Over.Scenarios = seeds }
