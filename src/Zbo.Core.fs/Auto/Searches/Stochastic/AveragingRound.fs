/// A round of the stochastic search: an epoch, and the model of ψ that scales its steps and gives its predicted gap.
[<RequireQualifiedAccess>]
module internal Zbo.Core.AveragingRound

open Zbo.Core.StochasticConstants

/// The fall that tolerances are shares of.
let fall (context: Context) (state: Averaging) : float =
    Tolerance.reference
        (max context.Fallen state.Fallen)
        state.Steps.Scales
        state.Best.Point.Leader
        state.Steps.LeaderHessian

/// The entries of y that no bound holds.
let free (state: Averaging) : int[] =
    let box = state.Steps.Scales.Bounds.OfY
    (Averaging.site state).Multipliers
    |> Array.mapi (fun j held -> held = 0.0 && box.Min[j] < box.Max[j])
    |> Dense.indicesOf

/// Whether nothing drifts any more, and the averages' own scatter is within the tolerance.
let private isReady (context: Context) (state: Averaging) : bool =
    let epochs, share = Averaging.window state, defaultArg context.Wanted Tolerance.Noisy
    let isPrecise (errors: float[]) (signal: float[]) =
        state.Steps.Clock >= FewestSteps && Vec.dot errors errors <= share * Vec.dot signal signal
    epochs.Length >= FewestEpochs
    && Epoch.followerDrift state.Steps.Scales (List.reduce Epoch.merge epochs) <= Epoch.ClearDrift
    && not (Averaging.isUndecided state)
    && match context.Aim with
       | Goal.Minimum ->
           Averaging.gap context.Task state
           |> Option.exists (fun gap -> gap <= share * fall context state / 2.0)
       | Goal.Hypergradient -> isPrecise (Epoch.slopeErrors epochs) (List.reduce Epoch.merge epochs).Slope.Average
       | Goal.Response ->
           isPrecise
               (Array.concat (Epoch.departures _.Mean.Answer epochs))
               (Vec.subtract state.Best.Point.Answer context.Task.StartY)

/// Stops with a claim. Its gap rests on the adjoint, so the follower's Hessian must be positive beyond its error.
let private claiming (claim: Claim) (state: Averaging) : Progress<Averaging> =
    let pooled = state.Pooled.Value
    if
        Calibration.isResolved (free state) pooled
        && Dense.isClearlyPositive (free state) (Calibration.error pooled) (Calibration.mean pooled)
    then
        Stopped(state, claim)
    elif Scales.isSmooth Lower state.Steps.Scales then
        Stopped(state, Claim.stuck [])
    else
        Going state

/// Models ψ whenever the evaluations have doubled: with few scenarios to learn its Hessian, and with many once ready.
let private modelled (context: Context) (state: Averaging) : Ask<Progress<Averaging>> =
    let scales, x, isReady = state.Steps.Scales, state.Best.Point.Leader, isReady context state
    let allowed =
        min (context.Left / 2.0) ((if isReady then ClosingShare else LearningShare) * context.Spent)
    let repeats, next =
        Context.repeats allowed (ReducedModel.cost scales true), { state with Paid.ModelledAt = context.Spent }
    let isDue =
        context.Spent > (if isReady then ModelAgain else 2.0) * state.Paid.ModelledAt
        && not (Averaging.window state).IsEmpty
        && state.Pooled.IsSome
        && not state.HasKinks
    let isLearnt =
        state.Steps.Gain < MostGain
        && state.Paid.LearntAt
           |> Option.exists (fun at -> Scales.extent scales.XLengths (Vec.subtract at x) < MovedOn)
    let adopt (model: ReducedModel) =
        let informed = {
            next with
                Paid.LearntAt = Some x
                Steps = { next.Steps with LeaderHessian = Some(Full model.Hessian) }
        }
        let gap = max model.NoiseGain (model.Gain - model.NoiseGain)
        if
            isReady
            && not model.IsPartial
            && gap <= Tolerance.gap context Tolerance.Noisy true (fall context state)
        then
            claiming
                {
                    PredictedGap = Some gap
                    Hidden = gap
                    Averages = Averaging.window state |> List.sumBy _.Steps
                    Obstacles = []
                }
                { informed with Reduced = Some model }
        else
            Going informed
    if isDue && isReady && not context.Aim.IsMinimum then
        Done(claiming Claim.reached next)
    elif isDue && repeats > 0 && (isReady || not isLearnt) && context.Aim.IsMinimum then
        ReducedModel.measure context (Some repeats) (Averaging.site state)
        |> Ask.map (Option.filter _.IsConvex >> Option.fold (fun _ -> adopt) (Going next))
    else
        Done(Going state)

/// One iteration. None if failed evaluations cut it short.
let run (before: Context) (previous: Averaging) : Ask<Progress<Averaging> option> =
    attempt {
        let! state, spent = Walk.advance (Context.part 0 before) previous |> Attempt.counted
        let context, scales = Context.part 1 before |> Context.after spent, state.Steps.Scales
        if Scales.hasRunOff context.Task state.Best.Point.Leader then
            return Stopped(previous, Claim.stuck [ Runaway ])
        elif Scales.isSmooth Lower scales && Averaging.isOnKink state then
            // The steps of x rested on an adjoint that kinks make wrong, and so did the reviews.
            let atStart = {
                state with
                    Best = { Point = state.First; Values = Values.one nan }
                    Epochs = []
                    HasKinks = true
            }
            let! rough = ScenarioKinks.restart (Context.part 2 context) state |> surely
            return rough |> Option.fold (fun _ -> Going) (Stopped(atStart, Claim.stuck [ Unanswered OnKink ]))
        elif
            ScenarioKinks.isDue context state
            && scales.LowerScale.Noise.Source.IsSeeded
            && Scales.isSmooth Lower scales
        then
            let! rough = ScenarioKinks.restart (Context.part 2 context) state |> surely
            return Going(defaultArg rough { state with AreKinksTested = true })
        else
            return! modelled (Context.part 0 context) state |> surely
    }
