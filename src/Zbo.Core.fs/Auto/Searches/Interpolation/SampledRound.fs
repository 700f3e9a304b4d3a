/// A round of Auto's loop on values of ψ alone: a step, a value that makes the slopes better known, or a finer resolution.
[<RequireQualifiedAccess>]
module internal Zbo.Core.SampledRound

open Zbo.Core.InterpolationConstants

/// Whether the surrogate should have a turn once progress is slow. A trust region shrinks to suit the stiffest variable, or
/// a kink, and then creeps along a variable whose effect fades out, and never leaves a plateau. Where calls are few, the
/// user wants the whole box looked at anyway.
let private isWorthExploring (context: Context) (state: Sampled) : bool =
    let hessian, fall = (LevelModel.cost state.Fitted).Hessian, state.Top - state.Incumbent.Value
    let isSoft (i: int) =
        hessian.Length = 0 || hessian[i][i] / 2.0 <= Slow * fall / float state.Space.Split
    not context.Exploration.IsBriefly || Array.exists isSoft (TrustStep.free state)

/// Judges a round of values.
let private reviewed (context: Context) (state: Sampled) : Progress<Sampled> =
    let isSlow = snd state.Turn.Recent <= min state.Turn.Below (Slow * (state.Top - state.Incumbent.Value))
    if isSlow && isWorthExploring context state then
        Stopped(state, Claim.stuck [ Slowed ])
    else
        Going { state with Turn.Recent = 0, 0.0 }

/// Nothing more is found on these scenarios. Under noise it goes on with more, until fresh ones find nothing to gain.
let private exhausted (context: Context) (state: Sampled) : Ask<Progress<Sampled> option> =
    let count = state.Space.Scenarios.Length
    let growing =
        GrowingSample.reviewed count (Sampled.tolerance context state - Sampled.noise state) state.Growing
    if Sampled.isRandom state && not (GrowingSample.isConfirmed growing) then
        let resolution = min FirstResolution (max state.Trust.Resolution Poll.Middle / Finer)
        SampledStart.restart (GrowingSample.larger context count) resolution { state with Growing = growing }
        |> Attempt.map Going
    elif Sampled.isRandom state then
        Cross.run context { state with Growing = growing }
    elif
        Sampled.merit state state.Incumbent < state.Turn.ExhaustedAt - Sampled.tolerance context state
        && isWorthExploring context state
    then
        let turns = { state.Turn with IsExhausted = true; ExhaustedAt = Sampled.merit state state.Incumbent }
        Done(Some(Stopped({ state with Turn = turns }, Claim.stuck [ Slowed ])))
    else
        Cross.run context state

/// Nothing more is found at this resolution.
let private refine (context: Context) (predicted: float) (coarse: Sampled) : Ask<Progress<Sampled> option> =
    let isNoiseFree =
        coarse.Trust.Resolution < FirstResolution
        && coarse.Fitted.Errors.Kind.IsExact
        && coarse.Trust.Resolution > Poll.Middle * Finer
    // A neighbour's answer as the warm start shows the error that no seed replays.
    let neighbour =
        coarse.Models.Seen
        |> List.tryFind (fun one -> one.Choice <> coarse.Incumbent.Choice && not coarse.Solver.IsRandom)
    ask {
        let! state =
            (if isNoiseFree then
                 Done coarse
             else
                 SampledStart.retest (Context.part 0 context) (neighbour |> Option.map _.Reply, 0) coarse)
            |> Ask.map (fun repeated -> { repeated with Trust.Wasted = 0 })
        let finer, cost, tolerance =
            Finer * state.Trust.Resolution, LevelModel.cost state.Fitted, Sampled.tolerance context state
        let signal =
            finer
            * (Vec.norm (Dense.pick (TrustStep.free state) cost.Gradient) + finer * Quadratic.largest cost.Hessian)
        let isSettled =
            state.Trust.Resolution <= Poll.Middle
            && max predicted state.Trust.GainedHere <= tolerance
            && Sampled.violation state state.Incumbent <= Complementarity.Tie
        if
            finer < Finest
            || isSettled
            || (signal < Sample.significant * Sampled.noise state && not state.Fitted.Errors.Kind.IsExact)
        then
            return! exhausted context state
        else
            return Some(Going(Sampled.refit (Sampled.resolved (finer, state.Trust.Resolution / 2.0) state)))
    }

/// After a second failure in a row, which is no stray one, the wall in the step's way is measured for the next.
let private lost (step: float[]) (before: Sampled) (after: Sampled) : Ask<Sampled> =
    let works (x: float[]) =
        Sampled.at before (Region.admitted before.Space.Region x) |> Ask.map Option.isSome
    if before.Trust.HasLost then
        Domain.walled works before.Incumbent.Choice step before.Space
        |> Ask.map (fun (space, isFirst) -> { (if isFirst then before else after) with Solver.Over = space })
    else
        Done { after with Trust.HasLost = true }

/// Further values that fill a batch beside a step: along its line, and then beside its end along the axes in turn.
let private companions (context: Context) (step: float[]) (state: Sampled) : Ask<Trial[]> =
    let size, room = state.Space.Split, Domain.room state.Space state.Incumbent.Choice
    let count = int (min (float context.Layout.BatchSize) (Sampled.calls context state)) - 1
    let signs, first = Sample.signs size context.Key, Key.seed context.Key % size
    let beside (k: int) =
        let axis, side =
            (first + k) % size, (if k / size % 2 = 0 then 0.5 else -0.5) / float (1 + k / (2 * size))
        Array.updateAt axis (step[axis] + side * signs[axis] * state.Trust.Radius) step
    Seq.append [ Vec.scale 2.0 step; Vec.scale 0.5 step ] (Seq.init (2 * max 0 count) beside)
    |> Seq.map (Box.clamp room)
    |> Seq.except [ step; Vec.zeros size ]
    |> Seq.truncate (max 0 count)
    |> Seq.map (Sampled.probe state)
    |> Array.ofSeq
    |> Ask.all
    |> Ask.map (Array.choose id)

let private tryStep (context: Context) (trustStep: TrustStep) (state: Sampled) : Ask<Sampled> =
    let length = Vec.norm trustStep.By
    Ask.both (Sampled.probe state trustStep.By) (companions context trustStep.By state)
    |> Ask.bind (fun (found, others) ->
        let gain =
            found
            |> Option.fold (fun _ solved -> Sampled.merit state state.Incumbent - Sampled.merit state solved) -infinity
        let radius = TrustRadius.next (gain / trustStep.PredictedReduction) length state.Trust.Radius
        Sampled.absorb (Array.append (Option.toArray found) others) {
            state with
                Trust.Radius =
                    if radius < NearResolution * state.Trust.Resolution then
                        state.Trust.Resolution
                    else
                        radius
                Trust.HasFailed = gain < TrustRadius.Poor * trustStep.PredictedReduction
                Trust.Wasted =
                    if gain > max (Sampled.noise state) (TrustRadius.Poor * trustStep.PredictedReduction) then
                        0
                    else
                        state.Trust.Wasted + 1
                Multipliers = if trustStep.Left <= Complementarity.Tie then trustStep.Duals else state.Multipliers
                Trust.HasLost = state.Trust.HasLost && found.IsNone
        }
        |> if found.IsNone then lost trustStep.By state else Done)

/// The models' step; or where that is too short or has just failed, a value that makes the slopes better known, a
/// narrower region, or a finer resolution.
let private advance (context: Context) (previous: Sampled) : Ask<Progress<Sampled> option> =
    let trust, going = previous.Trust, Going >> Some >> Done
    let isMending (step: TrustStep) =
        let now = Sampled.violation previous previous.Incumbent in now > Complementarity.Tie && step.Left < now / 2.0
    match TrustStep.propose trust.Radius previous with
    | Some(step, state) when
        not trust.HasFailed
        && step.PredictedReduction > 0.0
        && (Vec.norm step.By >= trust.Resolution / 2.0 || isMending step)
        ->
        tryStep context step state
        |> Ask.bind (fun next ->
            // A failure is the resolution's fault only once the region is that small and the slopes are known.
            let isSpent =
                next.Trust.HasFailed
                && trust.Radius <= trust.Resolution
                && (TrustStep.exploration next).IsNone
                && next.Trust.GainedHere = trust.GainedHere
            if isSpent then refine context step.PredictedReduction next else going next)
    | proposed ->
        let predicted = proposed |> Option.fold (fun _ (step, _) -> step.PredictedReduction) 0.0
        match TrustStep.exploration previous with
        | Some step when trust.HasFailed || trust.Radius <= trust.Resolution ->
            let explored = { previous with Trust.HasFailed = false; Trust.Wasted = trust.Wasted + 1 }
            Ask.both (Sampled.probe previous step) (companions context step previous)
            |> Ask.bind (function
                | Some found, others -> going (Sampled.absorb (Array.append [| found |] others) explored)
                | None, _ -> refine context predicted previous)
        | _ when trust.HasFailed -> going { previous with Trust.HasFailed = false }
        | _ when trust.Radius > trust.Resolution ->
            going (Sampled.refit { previous with Trust.Radius = max trust.Resolution (trust.Radius / Narrowing) })
        | _ -> refine context predicted previous

/// One iteration. None if failed evaluations cut it short.
let run (context: Context) (state: Sampled) : Ask<Progress<Sampled> option> =
    let space, round = state.Space, state.Space.Split + RoundLength
    let regrown = Domain.regrown space context.Task.StartX state.Incumbent.Choice
    if Scales.hasRunOff context.Task state.Incumbent.Choice then
        Done(Some(Stopped(state, Claim.stuck [ Runaway ])))
    elif not context.Aim.IsMinimum then
        Cross.run context (Sampled.refit { state with Incumbent = List.last state.Models.Seen })
    elif not state.HasSlopes then
        let scenarios = if Sampled.isRandom state then Key.seeds 2 context.Key else space.Scenarios
        SampledStart.restart scenarios Poll.Middle state |> Attempt.map Going
    elif History.isBlind state.Tried then
        Done(Some(Stopped(state, Claim.stuck [ Unconfirmed ])))
    elif state.Turn.IsExhausted then
        Cross.run context { state with Turn.IsExhausted = false }
    elif regrown.IsSome then
        SampledStart.restart space.Scenarios FirstResolution { state with Solver.Over = regrown.Value }
        |> Attempt.map Going
    elif state.Trust.Wasted > 2 * round then
        refine context 0.0 state
    elif fst state.Turn.Recent >= max round (RoundLength * context.Layout.BatchSize) then
        Done(Some(reviewed context state))
    else
        advance context state
