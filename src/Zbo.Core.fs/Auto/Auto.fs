namespace Zbo.Core

/// What Auto is told. It needs none of it.
type AutoSettings = {
    Goal: Goal
    /// The gap that counts as converged, as a share of how far ψ has fallen. None is 1e-8 without noise, 5e-4 with.
    Tolerance: float option
}

/// Auto's state. `Method.Current` gives its answer.
[<NoEquality; NoComparison>]
type AutoState = internal { Phase: Phase; Round: int; Setbacks: int; Evaluations: int64 }

/// The default method. It measures the problem, and chooses every parameter from what it finds.
[<RequireQualifiedAccess>]
module Auto =
    /// Raised whenever a change makes Auto or the gate ask for other points, so that old checkpoints are not replayed.
    [<Literal>]
    let Revision = 1

    /// A local minimum, to the default tolerance.
    let defaults: AutoSettings = { Goal = Goal.Minimum; Tolerance = None }

    let private advance (settings: AutoSettings) (context: Context) (spent: float) (phase: Phase) : Ask<Phase option> =
        let noisy = { context with Tolerance = defaultArg settings.Tolerance 5e-4 }
        let some (wrap: 'T -> Phase) = Ask.map (wrap >> Some)
        match phase, settings.Goal with
        | Calibrating opening, goal -> Strategy.choose context goal opening
        | Modelled state, _ when state.IsSpent ->
            QuadraticFollower.handOver state
            |> Ask.map (Option.map (fun resumed -> Smooth { resumed with Spent = spent }))
        | Modelled state, _ -> QuadraticFollower.step context.Task context.Tolerance context.Key state |> some Modelled
        | Smooth state, _ when state.Standing.IsNoiseLimited ->
            Strategy.averaging context state.Frame (Appraisal.answer context.Task phase) state.Leader.Gained
            |> some id
        | Smooth state, Goal.Minimum -> SmoothSearch.step context state |> some Smooth
        | Smooth state, goal -> SmoothSearch.inspect context goal.IsHypergradient state |> some Smooth
        | Averaging state, Goal.Minimum -> NoisySearch.step noisy state |> some Averaging
        | Averaging state, Goal.Hypergradient -> NoisyInspection.differentiate noisy state |> some Averaging
        | Averaging state, Goal.Response -> NoisyInspection.respond noisy state |> some Averaging
        | Scattered state, goal -> RandomDirections.step context goal.IsMinimum state |> some Scattered

    let private verdict (state: AutoState) : Stop option =
        match state.Phase with
        | _ when state.Setbacks >= 8 -> Some Stop.Failed
        | Smooth { Standing = Ended stop }
        | Averaging { Status = Ended stop } -> Some stop
        | Scattered { IsLost = true } -> Some Stop.Diverged
        | _ -> None

    /// The method.
    let create (settings: AutoSettings) (problem: Problem) (key: Key) : Method<AutoState> =
        Problem.check problem
        settings.Tolerance |> Option.iter (Schedule.positive "Tolerance" >> ignore)
        let step (left: int64) (state: AutoState) =
            let context: Context = {
                Task = problem
                Tolerance = defaultArg settings.Tolerance 1e-8
                Left = float left
                Key = key |> Key.child 0 |> Key.child state.Round
            }
            ask {
                let! next, spent = advance settings context (float state.Evaluations) state.Phase |> Ask.counted
                return {
                    Phase = defaultArg next state.Phase
                    Round = state.Round + 1
                    Setbacks = if next.IsSome then 0 else state.Setbacks + 1
                    Evaluations = state.Evaluations + spent
                }
            }
        {
            Problem = problem
            Key = key
            Init = fun opening -> { Phase = Calibrating opening; Round = 0; Setbacks = 0; Evaluations = 0L }
            Step = step
            Current = fun state -> Appraisal.answer problem state.Phase
            Verdict = verdict
            Reserve = fun budget state -> Appraisal.reserve budget state.Phase
            Assess = fun allowed state -> Appraisal.assess problem (Key.child 1 key) allowed state.Phase
        }
