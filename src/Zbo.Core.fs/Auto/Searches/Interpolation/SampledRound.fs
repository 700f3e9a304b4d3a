/// A round of Auto's loop on values of ψ alone: a step, a value that makes the slopes better known, or a finer resolution.
[<RequireQualifiedAccess>]
module internal Zbo.Core.SampledRound

/// The factor by which the resolution is refined, and its limit in lengths.
[<Literal>]
let private Finer = 0.2

[<Literal>]
let private Finest = 1e-6

/// The share of its predicted reduction below which a step has failed.
[<Literal>]
let private Poor = 0.1

/// Progress is slow once a round of values, a few more than there are variables, gains this share of the fall.
[<Literal>]
let private Slow = 0.01

[<Literal>]
let private RoundLength = 4

/// Whether the surrogate should have a turn once progress is slow. A trust region shrinks to suit the stiffest variable, or
/// a kink, and then creeps along a variable whose effect fades out, and never leaves a plateau. Where calls are few, the
/// user wants the whole box looked at anyway.
let private isWorthExploring (context: Context) (state: Sampled) : bool =
    let hessian, fall = (LevelModel.cost state.Fitted).Hessian, state.Top - Sampled.value state.Incumbent
    let isSoft (i: int) =
        hessian.Length = 0 || hessian[i][i] / 2.0 <= Slow * fall / float state.Space.Split
    not context.Exploration.IsBriefly || Array.exists isSoft (TrustStep.free state)

/// Judges a round of values.
let private reviewed (context: Context) (state: Sampled) : Progress<Sampled> =
    let isSlow =
        snd state.Recent <= min state.Turns.Below (Slow * (state.Top - Sampled.value state.Incumbent))
    if isSlow && isWorthExploring context state then
        Stopped(state, Claim.stuck [ Slowed ])
    else
        Going { state with Recent = 0, 0.0 }

/// Nothing more is found on these scenarios. Under noise it goes on with more, until fresh ones find nothing to gain.
let private exhausted (context: Context) (state: Sampled) : Ask<Progress<Sampled> option> =
    let count = state.Space.Scenarios.Length
    let isConfirmed =
        count >= Tolerance.FewestConfirming
        && state.GainedSince + Sampled.noise state < Sampled.tolerance context state
    let fruitless = if isConfirmed then state.Fruitless + 1 else 0
    if Sampled.isRandom state && fruitless < Tolerance.Confirmations then
        SampledStart.restart
            (Key.seeds (Tolerance.moreScenarios context count) context.Key)
            (min Sampled.FirstResolution (max state.Resolution Poll.Middle / Finer))
            { state with Fruitless = fruitless }
        |> Attempt.map Going
    elif Sampled.isRandom state then
        Cross.run context { state with Fruitless = fruitless }
    elif
        Sampled.merit state state.Incumbent < state.Turns.ExhaustedAt - Sampled.tolerance context state
        && isWorthExploring context state
    then
        let turns = { state.Turns with IsExhausted = true; ExhaustedAt = Sampled.merit state state.Incumbent }
        Done(Some(Stopped({ state with Turns = turns }, Claim.stuck [ Slowed ])))
    else
        Cross.run context state

/// Nothing more is found at this resolution.
let private refine (context: Context) (predicted: float) (coarse: Sampled) : Ask<Progress<Sampled> option> =
    let isNoiseFree =
        coarse.Resolution < Sampled.FirstResolution
        && coarse.Fitted.Errors.Kind.IsExact
        && coarse.Resolution > Poll.Middle * Finer
    // A neighbour's answer as the warm start shows the error that no seed replays.
    let neighbour =
        coarse.Seen
        |> List.tryFind (fun one -> one.Choice <> coarse.Incumbent.Choice && not coarse.IsSolverRandom)
    ask {
        let! state =
            (if isNoiseFree then
                 Done coarse
             else
                 SampledStart.retest (Context.part 0 context) (neighbour |> Option.map _.Reply, 0) coarse)
            |> Ask.map (fun repeated -> { repeated with Wasted = 0 })
        let finer, cost, tolerance =
            Finer * state.Resolution, LevelModel.cost state.Fitted, Sampled.tolerance context state
        let signal =
            finer
            * (Vec.norm (Dense.pick (TrustStep.free state) cost.Gradient) + finer * Quadratic.largest cost.Hessian)
        let isSettled =
            state.Resolution <= Poll.Middle
            && max predicted state.GainedHere <= tolerance
            && Sampled.violation state state.Incumbent <= Complementarity.Tie
        if
            finer < Finest
            || isSettled
            || (signal < Sample.significant * Sampled.noise state && not state.Fitted.Errors.Kind.IsExact)
        then
            return! exhausted context state
        else
            let refined = { state with Resolution = finer; TrustRadius = state.Resolution / 2.0; HasFailed = false }
            return Some(Going(Sampled.refit { refined with GainedHere = 0.0 }))
    }

/// After a second failure in a row, which is no stray one, the wall in the step's way is measured for the next.
let private lost (step: float[]) (before: Sampled) (after: Sampled) : Ask<Sampled> =
    let works (x: float[]) =
        Sampled.answers before x |> Attempt.bind (Sampled.visit before x) |> Ask.map Option.isSome
    if before.HasLost then
        Domain.walled works before.Incumbent.Choice step before.Space
        |> Ask.map (fun (space, isFirst) -> { (if isFirst then before else after) with Space = space })
    else
        Done { after with HasLost = true }

/// Further values that fill a batch beside a step: along its line, and then beside its end along the axes in turn.
let private companions (context: Context) (step: float[]) (state: Sampled) : Ask<Visit[]> =
    let size, room = state.Space.Split, Domain.room state.Space state.Incumbent.Choice
    let count = int (min (float context.Layout.BatchSize) (Sampled.calls context state)) - 1
    let signs, first = Sample.signs size context.Key, Key.seed context.Key % size
    let beside (k: int) =
        let axis, side =
            (first + k) % size, (if k / size % 2 = 0 then 0.5 else -0.5) / float (1 + k / (2 * size))
        Array.updateAt axis (step[axis] + side * signs[axis] * state.TrustRadius) step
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
        let radius =
            if gain < Poor * trustStep.PredictedReduction then
                min length state.TrustRadius / 2.0
            elif gain < Sqp.Good * trustStep.PredictedReduction then
                max (state.TrustRadius / 2.0) length
            else
                max (state.TrustRadius / 2.0) (2.0 * length)
        Sampled.absorb (Array.append (Option.toArray found) others) {
            state with
                TrustRadius = if radius < 1.5 * state.Resolution then state.Resolution else radius
                HasFailed = gain < Poor * trustStep.PredictedReduction
                Wasted =
                    if gain > max (Sampled.noise state) (Poor * trustStep.PredictedReduction) then
                        0
                    else
                        state.Wasted + 1
                Multipliers = if trustStep.Left <= Complementarity.Tie then trustStep.Duals else state.Multipliers
                HasLost = state.HasLost && found.IsNone
        }
        |> if found.IsNone then lost trustStep.By state else Done)

/// One iteration. None if failed evaluations cut it short.
let run (context: Context) (previous: Sampled) : Ask<Progress<Sampled> option> =
    let explore (step: float[]) (predicted: float) =
        Ask.both (Sampled.probe previous step) (companions context step previous)
        |> Ask.bind (function
            | Some found, others ->
                let explored = { previous with HasFailed = false; Wasted = previous.Wasted + 1 }
                Done(Some(Going(Sampled.absorb (Array.append [| found |] others) explored)))
            | None, _ -> refine context predicted previous)
    let isMending (trustStep: TrustStep) =
        let now = Sampled.violation previous previous.Incumbent in
        now > Complementarity.Tie && trustStep.Left < now / 2.0
    let regrown = Domain.regrown previous.Space context.Task.StartX previous.Incumbent.Choice
    if Scales.hasRunOff context.Task previous.Incumbent.Choice then
        Done(Some(Stopped(previous, Claim.stuck [ Runaway ])))
    elif not context.Aim.IsMinimum then
        Cross.run context (Sampled.refit { previous with Incumbent = List.last previous.Seen })
    elif not previous.HasSlopes then
        let scenarios = if Sampled.isRandom previous then Key.seeds 2 context.Key else previous.Space.Scenarios
        SampledStart.restart scenarios Poll.Middle previous |> Attempt.map Going
    elif previous.Turns.IsExhausted then
        Cross.run context { previous with Turns = { previous.Turns with IsExhausted = false } }
    elif regrown.IsSome then
        SampledStart.restart previous.Space.Scenarios Sampled.FirstResolution { previous with Space = regrown.Value }
        |> Attempt.map Going
    elif previous.Wasted > 2 * (previous.Space.Split + RoundLength) then
        refine context 0.0 previous
    elif
        fst previous.Recent
        >= max (previous.Space.Split + RoundLength) (RoundLength * context.Layout.BatchSize)
    then
        Done(Some(reviewed context previous))
    else
        match TrustStep.propose previous.TrustRadius previous, previous.HasFailed with
        | Some(trustStep, state), false when
            trustStep.PredictedReduction > 0.0
            && (Vec.norm trustStep.By >= previous.Resolution / 2.0 || isMending trustStep)
            ->
            tryStep context trustStep state
            |> Ask.bind (fun next ->
                // A failure is the resolution's fault only once the region is that small and the slopes are known.
                let isSpent =
                    next.HasFailed
                    && state.TrustRadius <= state.Resolution
                    && (TrustStep.exploration next).IsNone
                    && next.GainedHere = state.GainedHere
                if isSpent then
                    refine context trustStep.PredictedReduction next
                else
                    Done(Some(Going next)))
        | proposed, hasFailed ->
            let predicted = proposed |> Option.fold (fun _ (trustStep, _) -> trustStep.PredictedReduction) 0.0
            let narrowed = { previous with TrustRadius = max previous.Resolution (previous.TrustRadius / 10.0) }
            match TrustStep.exploration previous with
            | Some step when hasFailed || previous.TrustRadius <= previous.Resolution -> explore step predicted
            | _ when hasFailed -> Done(Some(Going { previous with HasFailed = false }))
            | _ when previous.TrustRadius > previous.Resolution -> Done(Some(Going(Sampled.refit narrowed)))
            | _ -> refine context predicted previous
