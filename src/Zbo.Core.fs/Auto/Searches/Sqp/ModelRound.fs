/// A round of Auto's loop on models of both levels.
[<RequireQualifiedAccess>]
module internal Zbo.Core.ModelRound

open Zbo.Core.SqpConstants

/// What the models, freshly measured, leave to gain. A wall that holds the steps back is no part of them.
let private claimed (context: Context) (stopped: Modelled) : Progress<Modelled> =
    let domain = stopped.Domain
    match
        Modelled.propose Nearby (max stopped.Trust.Radius Tolerance.LeastTrustRadius) {
            stopped with
                Domain = { domain with Wall = None }
        }
    with
    | Some proposal when Modelled.isFeasible domain stopped.Here ->
        let state, predicted = Modelled.promising proposal { stopped with Priced = proposal.Prices }
        let hidden = Sample.noiseBound (Modelled.valueNoise state)
        let claim = {
            PredictedGap =
                if proposal.IsLocalOptimum && not state.Here.Leading.IsKinked then
                    Some predicted
                else
                    None
            Hidden = hidden
            Averages = 1.0
            Obstacles =
                if domain.Wall.IsSome && predicted > max (Modelled.tolerance context state) hidden then
                    [ Failures ]
                else
                    []
        }
        Stopped(Modelled.record state.Here { state with HasStopped = true }, claim)
    | _ -> Stopped({ stopped with Here = defaultArg stopped.Feasible stopped.Here }, Claim.stuck [])

/// A search on models has stopped. Under noise it goes on with more scenarios, until fresh ones find nothing to gain.
let private exhausted (context: Context) (state: Modelled) : Ask<Progress<Modelled> option> =
    let response, count = state.Here.Following, state.Domain.Scenarios.Length
    let isSolved = response.Ending.IsSolved && context.Aim.IsMinimum
    let room = if isSolved then Modelled.tolerance context state - Modelled.valueNoise state else 0.0
    let confirmed = { state with Growing = GrowingSample.reviewed count room state.Growing }
    if Modelled.isRandom state && not (GrowingSample.isConfirmed confirmed.Growing) then
        Modelled.resample context confirmed |> Attempt.map Going
    elif response.Ending.IsUnbounded then
        Done(Some(Stopped(state, Claim.stuck [ Unanswered Unbounded ])))
    elif not (state.IsCareful || Modelled.isRandom state) then
        Modelled.sharpen context state |> Attempt.map Going
    elif not response.Ending.IsSolved then
        // A follower that has no feasible y is not to blame for that.
        let isToBlame = Sqp.isFeasible state.Domain response || state.Feasible.IsSome
        let sound = { state with Here = defaultArg state.Feasible state.Here }
        Done(Some(Stopped(sound, Claim.stuck [ if isToBlame then Unanswered response.Ending else Unconfirmed ])))
    elif context.Aim.IsMinimum then
        Done(Some(claimed context confirmed))
    else
        Done(Some(Stopped({ state with HasStopped = true }, Claim.reached)))

/// One iteration. None if failed evaluations cut it short.
let run (context: Context) (previous: Modelled) : Ask<Progress<Modelled> option> =
    let isFirstScenario = Modelled.isRandom previous && previous.Domain.Scenarios.Length = 1
    let start, point = Array.append context.Task.StartX context.Task.StartY, previous.Here.Leading.Centre
    let regrown = Domain.regrown previous.Domain start point
    // Sets of scenarios would each need the solver's answer, which the cost's models cannot give.
    if OwnSolver.isGiven context && Modelled.isRandom previous then
        Done(Some(Stopped(previous, Claim.stuck [ Noisy ])))
    elif
        not (previous.Here.Following.Ending.IsSolved && context.Aim.IsMinimum)
        || isFirstScenario
        || previous.Trust.Idle >= Tolerance.MostIdleSteps
    then
        exhausted context previous
    // The follower's own guard would hold y just short of having run off.
    elif Scales.hasRunOff context.Task (Vec.scale WholeBox point) then
        Done(Some(Stopped(previous, Claim.stuck [ Runaway ])))
    elif regrown.IsSome then
        Rescaling.restart context regrown.Value previous |> Attempt.map Going
    else
        attempt {
            let! measured = Modelled.measure (Context.part 0 context) previous
            let tolerance = Modelled.tolerance context measured / 4.0
            match
                Modelled.propose Anywhere measured.Trust.Radius measured
                |> Option.map (fun step -> step, Modelled.promising step measured)
            with
            | Some(step, (state, predicted)) when
                measured.Trust.Radius > Feasibility
                && (predicted > tolerance
                    || (step.Slack < LevelModel.violation state.Domain state.Here.Leading / 2.0
                        && not (Modelled.isFeasible state.Domain state.Here)))
                ->
                return! ModelStep.run (Context.part 1 context) tolerance step predicted state |> Ask.map (Going >> Some)
            | _ -> return! exhausted (Context.part 2 context) measured
        }
