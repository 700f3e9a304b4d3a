/// One round of Auto under noise: a Newton step on a sampled hypergradient, inside a trust region. Rounds grow once
/// noise dominates, and each then counts by its precision.
[<RequireQualifiedAccess>]
module internal Zbo.Core.NoisySearch

/// How much larger each round is than the last, once noise dominates.
[<Literal>]
let private Growth = 1.3

/// Whether the gradient changed along the latest step otherwise than the model says, by more than noise explains.
let private isMispredicted (state: NoisyState) (found: Findings) (weighed: Weighed) : bool =
    state.LastStride
    |> Option.exists (fun stride ->
        let step = Vec.subtract state.Position stride.FromX
        let expected = Dense.times found.Reduced.OuterHessian step
        let miss = Vec.subtract (Vec.subtract found.Observed.Gradient stride.FromGradient) expected
        Vec.dot miss (weighed.Solve miss) >
            0.25 * Vec.dot step expected + Shrinkage.allowance step.Length * (weighed.Noise + stride.FromNoise))

/// Improves the model while its halves disagree, with a fixed share of the evaluations.
let private improveModel (context: Context) (state: NoisyState) (found: Findings) : Ask<NoisyState * Findings> =
    let isWrong =
        found.Settled.WasSurprised && state.LastStride.IsSome
        || isMispredicted state found (Rounds.weigh context.Task state found)
    let cost = state.ModelCost
    let share = if isWrong then 0.55 else 0.3
    let spare = (share * (state.Total + state.Effort) - state.OnModels) / (1.0 - share)
    let count = List.min [ spare; max cost state.Effort; context.Left / 2.0 - state.Effort ] / cost |> int
    let isNeeded = state.Halves.Length = 1 && state.QuietRounds > 0 && 2.0 * cost < context.Left
    if (count < 1 && not isNeeded) || (state.IsModelSettled && not isWrong) then
        Done({ state with IsModelSettled = state.IsModelSettled && not isWrong }, found)
    else
        ask {
            let! fed = NoisyState.survey (isWrong && count <= 2) (max 1 count) (Key.child 2 context.Key) state
            let again = NoisyState.findings fed found.Settled found.UpperPart found.CouplingPart
            let model = again.Reduced
            let innerError = ModelPair.relativeError found.Settled.Loose model.InnerHessian (snd model.RawInner)
            let outerError =
                ModelPair.relativeError
                    (Rounds.weigh context.Task fed again).Undecided
                    model.OuterHessian
                    (snd model.RawOuter)
            return
                {
                    fed with
                        IsModelSettled =
                            max (fst innerError) (fst outerError) < 0.1 && max (snd innerError) (snd outerError) < 0.4
                },
                again
        }

/// Goes back to a share of the latest step.
let private retreat (stride: Stride) (share: float) (state: NoisyState) : NoisyState =
    let x = Box.clamp state.Units.XBounds (Vec.between stride.FromX state.Position share)
    {
        state with
            Position = x
            Answer = Box.clamp state.Units.YBounds (Vec.between stride.FromY state.Answer share)
            FollowerDoubt = infinity
            Bent = None
            TrustRadius = max 1e-9 (Frame.extent state.Units.XLength (Vec.subtract x stride.FromX))
            QuietRounds = 0
    }

/// Judges the latest step by the slopes at its two ends. Gives the new state, or the state to go back to.
let private judge (state: NoisyState) (found: Findings) : Result<NoisyState, NoisyState> =
    match state.LastStride with
    | None -> Ok state
    | Some stride ->
        let step = Vec.subtract state.Position stride.FromX
        let before, after =
            stride.Signal * Vec.dot stride.FromGradient step, Vec.dot found.Observed.Gradient step
        let error =
            sqrt (Parts.departures found.Observed |> Array.sumBy (fun departure -> Vec.dot departure step ** 2.0))
        let length = Frame.extent state.Units.XLength step
        let credited = {
            state with
                Descent =
                    state.Descent
                    + (if stride.Signal > 0.5 then
                           max 0.0 (min -before (-(before + after) / 2.0 - error))
                       else
                           0.0)
        }
        if after - 3.0 * error > -1.5 * before && before < 0.0 && stride.Signal > 0.5 then
            Error { retreat stride (max 0.3 (before / (before - after))) state with LastStride = None }
        elif after - 2.0 * error > -0.5 * before then
            Ok { credited with TrustRadius = max (length / 2.0) (state.TrustRadius / 4.0) }
        elif stride.WasLimited && after + error < 0.0 then
            Ok { credited with TrustRadius = 1.7 * state.TrustRadius }
        else
            Ok credited

let private stepWithin
    (problem: Problem)
    (state: NoisyState)
    (hessian: float[][])
    (gradient: float[])
    : float[] * bool =
    let frame, x = state.Units, state.Position
    let extentWith (damping: float) =
        let metric = Dense.ofDiagonal (frame.XLength |> Array.map (fun length -> damping / (length * length)))
        let step =
            (Subproblem.inRegion problem.XRegion frame.XBounds x (Full(Dense.mix 1.0 hessian 1.0 metric)) gradient).Step
        step, Frame.extent frame.XLength step
    // Levenberg's damping turns a long step towards the gradient, away from the directions that the model knows least.
    let rec damped (damping: float) =
        match extentWith damping with
        | step, extent when
            extent < 0.6 * state.TrustRadius && damping > 1e-9 * frame.UpperTexture.Swing && extent > 0.0
            ->
            let softer, reach = extentWith (damping / 2.0)
            if reach > state.TrustRadius then Vec.scale (state.TrustRadius / reach) softer
            elif reach > extent * 1.001 then damped (damping / 2.0)
            else step
        | step, extent -> Vec.scale (min 1.0 (state.TrustRadius / extent)) step
    match extentWith 0.0 with
    | step, extent when extent <= state.TrustRadius -> step, false
    | _ -> damped (Vec.norm (Vec.multiply gradient frame.XLength) / state.TrustRadius), true

let private advance (context: Context) (state: NoisyState) (found: Findings) : NoisyState =
    let frame, x, model, gradient = state.Units, state.Position, found.Reduced, found.Observed.Gradient
    let weighed = Rounds.weigh context.Task state found
    let variables = (Dense.indicesOf weighed.Undecided).Length
    let blend = Shrinkage.blend variables (1.05 * state.LeaderDoubt) weighed.Signal weighed.Noise
    let proposed, isLimited =
        stepWithin context.Task state model.OuterHessian (Vec.scale blend.Share gradient)
    let reached = Frame.moveX context.Task frame x proposed
    let step = Vec.subtract reached x
    let followed = Dense.combine state.Answer.Length model.Following step
    let doubt =
        if isLimited then
            max blend.Remaining (weighed.Signal - weighed.Noise)
        else
            blend.Remaining
    // Slopes can be wild where the follower was badly solved, so the values must bear the descent out.
    let descent =
        min
            state.Descent
            (state.Inherited
             + 3.0 * abs (defaultArg state.FirstValue state.Value - state.Value)
             + 10.0 * frame.UpperTexture.Scatter)
    let isQuiet =
        not (blend.IsTransient && weighed.Signal > 0.0 || isLimited)
        && Shrinkage.allowance variables * doubt / 2.0 <= context.Tolerance * descent
    let isClear = weighed.Signal > 9.0 * weighed.Noise
    let spent = Parts.spent frame found.Observed
    let left = Vec.add gradient (Dense.times model.OuterHessian step)
    let errors = Shrinkage.errors x.Length (Parts.departures found.Observed)
    {
        state with
            Position = reached
            Answer = Box.advance frame.YBounds state.Answer followed
            FollowerDoubt =
                1.1 * state.FollowerDoubt + 0.01 * Vec.dot followed (Dense.times model.InnerHessian followed)
            Bent = if Frame.extent frame.XLength step < 0.3 then state.Bent else None
            LeaderDoubt = doubt
            FirstValue = Some(defaultArg state.FirstValue state.Value)
            Effort = max spent (min state.Effort (2.0 * spent)) * (if isClear && not isQuiet then 1.0 else Growth)
            Variances = Some weighed.PerScenario
            LastStride =
                Some {
                    FromX = x
                    FromY = state.Answer
                    FromGradient = gradient
                    Signal = if weighed.Signal > weighed.Noise then 1.0 - weighed.Noise / weighed.Signal else 0.0
                    FromNoise = weighed.Noise
                    WasLimited = isLimited
                }
            QuietRounds = if isQuiet then state.QuietRounds + 1 else 0
            Estimate = Some(left, errors)
            Distance = Some(NoisyState.distance model.InnerHessian found.Settled)
            ValueBias = NoisyState.valueBias found
            Concerns = defaultArg (NoisyState.diagnose found state) []
            Status =
                if Frame.isWild frame.XLength context.Task.StartX reached then
                    Ended Stop.Diverged
                else
                    Searching
    }

let private round (context: Context) (previous: NoisyState) : Ask<NoisyState> =
    ask {
        let! tuned = Rounds.retune context previous
        match! NoisyState.measure (Rounds.plan context tuned) (Key.child 1 context.Key) tuned with
        | None ->
            let narrowed = {
                tuned with
                    Widths = tuned.Widths |> Map.map (fun _ width -> 0.7 * width)
                    Concerns = [ Warning.FailuresNearby ]
            }
            return tuned.LastStride |> Option.fold (fun state stride -> retreat stride 0.3 state) narrowed
        | Some(_, found) when found.Settled.HasRunOff ->
            return { tuned with Status = Ended Stop.Diverged; Concerns = [ Warning.FollowerUnbounded ] }
        | Some(measured, first) ->
            match judge measured first with
            | Error retreated ->
                return {
                    retreated with
                        IsModelSettled = false
                        Effort = Growth * max retreated.Effort (Parts.spent retreated.Units first.Observed)
                }
            | Ok judged ->
                let! modelled, found = improveModel context judged first
                let! concluded = NoisyVerification.conclude context found (advance context modelled found)
                return!
                    if concluded.Status.IsSearching && context.Task.XScale.IsNone then
                        NoisyState.relength found (Key.child 4 context.Key) concluded
                    else
                        Done concluded
    }

/// The last evaluations go to the follower, whose answer to the last step is otherwise only predicted.
let private polish (context: Context) (state: NoisyState) : Ask<NoisyState> =
    let frame, hessian = state.Units, ModelPair.inner state.Units state.Position state.Halves
    let count = max (Parts.least frame).OfFollower (0.6 * context.Left / (Parts.costs frame).OfFollower)
    let adopt (settled: Settled) = {
        state with
            Answer = settled.Estimate
            FollowerDoubt = settled.Doubt
            Distance = Some(NoisyState.distance hessian settled)
    }
    NoisyFollower.settle
        frame
        state.Widths
        hessian
        (state.Position, state.Answer, state.FollowerDoubt)
        (int count, 1)
        context.Key
    |> Ask.map (
        Option.filter (fun settled -> not settled.HasRunOff)
        >> Option.map adopt
        >> Option.defaultValue state
    )

let step (context: Context) (state: NoisyState) : Ask<NoisyState> =
    let isLast =
        not state.Halves.IsEmpty
        && context.Left <
            max
                (0.04 * state.Total)
                (1.5 * Parts.total (Parts.map2 (*) (Parts.least state.Units) (Parts.costs state.Units)))
    (if isLast then
         polish context state
     else
         round { context with Left = context.Left - 0.02 * state.Total } state)
    |> Ask.counted
    |> Ask.map (fun (next, spent) -> { next with Total = next.Total + float spent })
