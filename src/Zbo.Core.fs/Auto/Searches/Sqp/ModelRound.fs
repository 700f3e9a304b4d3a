/// A round of Auto's loop on models of both levels.
[<RequireQualifiedAccess>]
module internal Zbo.Core.ModelRound

/// A search on models has stopped. Under noise it goes on with more scenarios, until fresh ones find nothing to gain.
let private exhausted (context: Context) (state: Modelled) : Ask<Verdict<Modelled> option> =
    let response, count = state.Here.Following, state.Domain.Scenarios.Length
    let isConfirmed =
        count > 1
        && response.Ending.IsSolved
        && abs state.Gained + Modelled.valueNoise state < Tolerance.ofModelled context state
        && context.Aim.IsMinimum
    let confirmed = { state with Confirmations = if isConfirmed then state.Confirmations + 1 else 0 }
    if Modelled.isRandom state && confirmed.Confirmations < Tolerance.Confirmations then
        Modelled.resample context (Tolerance.moreScenarios context count) confirmed |> Attempt.map GoOn
    elif response.Ending.IsUnbounded then
        Done(Some(Stopped(state, Stop.Diverged, [ Warning.FollowerUnbounded ])))
    elif not (state.IsCareful || Modelled.isRandom state) then
        Modelled.sharpen context state |> Attempt.map GoOn
    elif not response.Ending.IsSolved then
        let warnings = if Sqp.isFeasible state.Domain response then Verdict.warningsOf response.Ending else []
        Done(Some(Stopped(state, Stop.Stalled, warnings)))
    else
        CertifyModels.judge context confirmed

/// One iteration. None if failed evaluations cut it short.
let run (context: Context) (previous: Modelled) : Ask<Verdict<Modelled> option> =
    let isFirstScenario = Modelled.isRandom previous && previous.Domain.Scenarios.Length = 1
    let start, point = Array.append context.Task.StartX context.Task.StartY, previous.Here.Leading.Centre
    let regrown = Domain.regrown previous.Domain start point
    if
        not (previous.Here.Following.Ending.IsSolved && context.Aim.IsMinimum)
        || isFirstScenario
        || previous.Idling >= Tolerance.MostIdleSteps
    then
        exhausted context previous
    // The follower's own guard would hold y just short of having run off.
    elif Scales.hasRunOff start (Vec.scale Sqp.WholeBox point) then
        Done(Some(Stopped(previous, Stop.Diverged, [])))
    elif regrown.IsSome then
        Rescaling.restart context regrown.Value previous |> Attempt.map GoOn
    else
        attempt {
            let! measured = Modelled.measure (Context.part 0 context) previous
            let tolerance = Tolerance.ofModelled context measured / 4.0
            match
                Modelled.propose Anywhere measured.Reach measured
                |> Option.map (fun step -> step, Modelled.promising step measured)
            with
            | Some(step, (state, promise)) when
                measured.Reach > Sqp.Feasibility
                && (promise > tolerance
                    || (step.Slack < LevelModel.violation state.Domain state.Here.Leading / 2.0
                        && not (Modelled.isFeasible state.Domain state.Here)))
                ->
                return! Modelled.tryStep (Context.part 1 context) tolerance step promise state |> Ask.map (GoOn >> Some)
            | _ -> return! exhausted (Context.part 2 context) measured
        }
