/// One round of Auto under noise: a Newton step on a sampled hypergradient, inside a trust region. Rounds grow once
/// noise dominates, and each then counts by its precision.
[<RequireQualifiedAccess>]
module internal Zbo.Core.NoisySearch

/// A gradient weighed against its noise, in the norm of ψ's inverse Hessian.
type private Weighed = {
    Solve: float[] -> float[]
    Undecided: bool[]
    Signal: float
    Noise: float
    PerScenario: Parts
}

let private weigh (problem: Problem) (state: NoisyState) (found: Findings) : Weighed =
    let model, gradient = Full found.Reduced.OuterHessian, found.Observed.Gradient
    let whole = Subproblem.inRegion problem.XRegion state.Units.XBounds state.Position model gradient
    let errors = Shrinkage.errors gradient.Length (Round.departures found.Observed)
    let undecided = Shrinkage.undecided model gradient errors whole
    let solve = Curvature.solver undecided model
    let seen = Round.variances solve found.Observed
    // A variance from a few groups is itself noisy, so it is pooled with earlier rounds.
    let pooled = state.Variances |> Option.fold (Round.map2 (fun now before -> 0.5 * now + 0.5 * min before (10.0 * now))) seen
    { Solve = solve; Undecided = undecided; Signal = 2.0 * whole.Gain; Noise = Round.total (Round.map2 (/) pooled found.Observed.Counts); PerScenario = pooled }

/// Whether the gradient changed along the latest step otherwise than the model says, by more than noise explains.
let private isMispredicted (state: NoisyState) (found: Findings) (weighed: Weighed) : bool =
    state.LastStride
    |> Option.exists (fun stride ->
        let step = Vec.subtract state.Position stride.FromX
        let expected = Dense.times found.Reduced.OuterHessian step
        let miss = Vec.subtract (Vec.subtract found.Observed.Gradient stride.FromGradient) expected
        Vec.dot miss (weighed.Solve miss) > 0.25 * Vec.dot step expected + Shrinkage.allowance step.Length * (weighed.Noise + stride.FromNoise))

/// Improves the model while its halves disagree, with a fixed share of the evaluations.
let private improveModel (context: SmoothSearch.Context) (state: NoisyState) (found: Findings) : Ask<NoisyState * Findings> =
    let isWrong = found.Settled.WasSurprised && state.LastStride.IsSome || isMispredicted state found (weigh context.Task state found)
    let cost = NoisyState.modelCost state
    let share = if isWrong then Tuning.get "wrongshare" 0.55 else Tuning.get "modelshare" 0.3
    let spare = (share * (state.Total + state.Effort) - state.OnModels) / (1.0 - share)
    let count = List.min [ spare; max cost state.Effort; context.Left / 4.0 ] / cost |> int
    let isNeeded = state.Halves.Length = 1 && state.QuietRounds > 0 && 2.0 * cost < context.Left
    if (count < 1 && not isNeeded) || (state.IsModelSettled && not isWrong) then
        Done({ state with IsModelSettled = state.IsModelSettled && not isWrong }, found)
    else
        ask {
            let! fed = NoisyState.survey (max 1 count) (Key.child 2 context.Key) state
            let again = NoisyState.findings fed found.Settled found.UpperPart found.CouplingPart
            let model = again.Reduced
            let innerError = ModelPair.relativeError found.Settled.Loose model.InnerHessian (snd model.RawInner)
            let outerError = ModelPair.relativeError (weigh context.Task fed again).Undecided model.OuterHessian (snd model.RawOuter)
            return { fed with IsModelSettled = max innerError outerError < 0.1 }, again
        }

/// Goes back to a share of the latest step.
let private retreat (stride: Stride) (share: float) (state: NoisyState) : NoisyState =
    let x = Box.clamp state.Units.XBounds (Vec.between stride.FromX state.Position share)
    { state with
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
        let before, after = stride.Signal * Vec.dot stride.FromGradient step, Vec.dot found.Observed.Gradient step
        let error = sqrt (Round.departures found.Observed |> Array.sumBy (fun departure -> Vec.dot departure step ** 2.0))
        let length = Frame.extent state.Units.XLength step
        let credited = { state with Descent = state.Descent + (if stride.Signal > 0.5 then max 0.0 (-(before + after) / 2.0 - error) else 0.0) }
        if after - 3.0 * error > -1.5 * before && before < 0.0 && stride.Signal > 0.5 then Error(retreat stride (max 0.2 (before / (before - after))) state)
        elif after - 2.0 * error > -0.5 * before then Ok { credited with TrustRadius = max (length / 2.0) (state.TrustRadius / 4.0) }
        elif stride.WasLimited && after + Tuning.get "growz" 0.5 * error < 0.0 then Ok { credited with TrustRadius = Tuning.get "ngrow" 2.0 * state.TrustRadius }
        else Ok credited

let private stepWithin (problem: Problem) (state: NoisyState) (hessian: float[][]) (gradient: float[]) : float[] * bool =
    let frame, x = state.Units, state.Position
    let extentWith (damping: float) =
        let metric = Dense.ofDiagonal (frame.XLength |> Array.map (fun length -> damping / (length * length)))
        let step = (Subproblem.inRegion problem.XRegion frame.XBounds x (Full(Dense.mix 1.0 hessian 1.0 metric)) gradient).Step
        step, Frame.extent frame.XLength step
    // Levenberg's damping turns a long step towards the gradient, away from the directions that the model knows least.
    let rec damped (damping: float) =
        match extentWith damping with
        | step, extent when extent < 0.6 * state.TrustRadius && damping > 1e-9 * frame.UpperTexture.Swing && extent > 0.0 ->
            let softer, reach = extentWith (damping / 2.0)
            if reach > state.TrustRadius then Vec.scale (state.TrustRadius / reach) softer
            elif reach > extent * 1.001 then damped (damping / 2.0)
            else step
        | step, extent -> Vec.scale (min 1.0 (state.TrustRadius / extent)) step
    match extentWith 0.0 with
    | step, extent when extent <= state.TrustRadius -> step, false
    | _ -> damped (Vec.norm (Vec.multiply gradient frame.XLength) / state.TrustRadius), true

let private advance (context: SmoothSearch.Context) (state: NoisyState) (found: Findings) : NoisyState =
    let frame, x, model, gradient = state.Units, state.Position, found.Reduced, found.Observed.Gradient
    let weighed = weigh context.Task state found
    let variables = (Dense.indicesOf weighed.Undecided).Length
    let blend = Shrinkage.blend variables (Tuning.get "inflate" 1.1 * state.LeaderDoubt) weighed.Signal weighed.Noise
    let proposed, isLimited = stepWithin context.Task state model.OuterHessian (Vec.scale blend.Share gradient)
    let reached = Frame.moveX context.Task frame x proposed
    let step = Vec.subtract reached x
    let followed = Dense.combine state.Answer.Length model.Following step
    let doubt = if isLimited then max blend.Remaining (weighed.Signal - weighed.Noise) else blend.Remaining
    let isQuiet = not (blend.IsTransient && weighed.Signal > 0.0 || isLimited) && Shrinkage.allowance variables * doubt / 2.0 <= context.Tolerance * state.Descent
    let isClear = weighed.Signal > 9.0 * weighed.Noise
    let spent = Round.total (Round.map2 (*) found.Observed.Counts (Round.costs frame))
    let left = Vec.addScaled (Vec.scale blend.Share gradient) 1.0 (Dense.times model.OuterHessian step)
    let errors = Vec.scale (sqrt blend.Share) (Shrinkage.errors x.Length (Round.departures found.Observed))
    if Tuning.debug then eprintfn "total %.0f models %.0f eff %.0f counts %A T %.3g nu %.3g P %.3g share %.2f lim %b trust %.3g ext %.3g desc %.3g Py %.3g settled %b widths %A" state.Total state.OnModels state.Effort (found.Observed.Counts.OfFollower, found.Observed.Counts.OfUpper, found.Observed.Counts.OfCoupling) weighed.Signal weighed.Noise doubt blend.Share isLimited state.TrustRadius (Frame.extent frame.XLength step) state.Descent state.FollowerDoubt state.IsModelSettled (state.Widths |> Map.toList |> List.map (snd >> sprintf "%.2g") |> String.concat " ")
    { state with
        Position = reached
        Answer = Box.advance frame.YBounds state.Answer followed
        FollowerDoubt = 1.1 * state.FollowerDoubt + 0.01 * Vec.dot followed (Dense.times model.InnerHessian followed)
        Bent = if Frame.extent frame.XLength step < 0.1 then state.Bent else None
        LeaderDoubt = doubt
        Effort = if isClear then state.Effort else max spent state.Effort * Tuning.get "growth" 1.3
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
        Concerns = if state.Halves.Length = 2 then NoisyState.diagnose found state else []
        Status = if Frame.isWild frame.XLength context.Task.StartX reached then Ended Stop.Diverged else Searching
    }

/// Convergence needs quiet rounds, a model that is convex and well measured, and radii that pass a test fine enough
/// to see any feature of the costs that could matter.
let private conclude (context: SmoothSearch.Context) (found: Findings) (state: NoisyState) : Ask<NoisyState> =
    let frame, model = state.Units, found.Reduced
    let isSupported () =
        let undecided = (weigh context.Task state found).Undecided
        let raw = Dense.block (Dense.indicesOf undecided) (Dense.scaled frame.XLength (fst model.RawOuter))
        let curvatures = if raw.Length = 0 then [||] else fst (Dense.eigen raw)
        let isConvex = curvatures.Length = 0 || not (context.Task.XRegion.IsWithin || context.Task.XRegion.IsEverywhere) || curvatures[0] > -0.02 * Vec.largest curvatures
        isConvex && ModelPair.relativeError undecided model.OuterHessian (snd model.RawOuter) < 0.5
    let repeatsFor (level: Level) (size: float) = if Frame.isRandom frame level then (Frame.texture frame level).Roughness / (2e-3 * size) ** 1.0 else 0.0
    let repeats = max 4.0 (max (repeatsFor Upper state.Descent) (repeatsFor Lower (10.0 * frame.LowerTexture.Swing)) ** 2.0)
    if state.QuietRounds < 2 || not state.Concerns.IsEmpty && state.QuietRounds < 6 || not (isSupported ()) then
        Done state
    elif state.Widths.IsEmpty then
        Done { state with Status = Ended Stop.Converged }
    elif repeats * Reach.cost state.Widths > min state.Total (context.Left / 2.0) then
        Done state
    else
        ask {
            let! widths = Reach.retune frame (state.Position, state.Answer) (int repeats) (Key.child 3 context.Key) state.Widths
            let holds = widths |> Map.forall (fun section width -> width >= 0.69 * state.Widths[section])
            return if holds then { state with Status = Ended Stop.Converged } else { state with Widths = widths; QuietRounds = 0; LeaderDoubt = 4.0 * state.LeaderDoubt; IsModelSettled = false }
        }

/// The scenarios for a round, which the last round stretches or cuts to what is left.
let plan (context: SmoothSearch.Context) (state: NoisyState) : Parts =
    let effort = if 2.0 * state.Effort > context.Left then 0.8 * context.Left else state.Effort
    Round.allocate state.Units (defaultArg state.Variances (Round.all 0.0)) effort

/// Tests the radii again, with an eighth of a round's evaluations.
let retune (context: SmoothSearch.Context) (state: NoisyState) : Ask<NoisyState> =
    let repeats = min 2000.0 (min state.Effort (context.Left / 2.0) / 8.0 / Reach.cost state.Widths)
    if state.Widths.IsEmpty || state.LastStride.IsNone && state.Effort = 0.0 || repeats < 2.0 && state.Total < 16.0 * Reach.cost state.Widths then
        Done state
    else
        Reach.retune state.Units (state.Position, state.Answer) (max 2 (int repeats)) (Key.child 0 context.Key) state.Widths
        |> Ask.map (fun widths -> { state with Widths = widths })

let private round (context: SmoothSearch.Context) (previous: NoisyState) : Ask<NoisyState> =
    ask {
        let! tuned = retune context previous
        match! NoisyState.measure (plan context tuned) (Key.child 1 context.Key) tuned with
        | None ->
            let narrowed = { tuned with Widths = tuned.Widths |> Map.map (fun _ width -> 0.7 * width); Concerns = [ Warning.FailuresNearby ] }
            return tuned.LastStride |> Option.fold (fun state stride -> retreat stride 0.3 state) narrowed
        | Some(_, found) when found.Settled.HasRunOff -> return { tuned with Status = Ended Stop.Diverged; Concerns = [ Warning.FollowerUnbounded ] }
        | Some(measured, first) ->
            match judge measured first with
            | Error retreated -> return { retreated with IsModelSettled = false }
            | Ok judged ->
                let! modelled, found = improveModel context judged first
                return! conclude context found (advance context modelled found)
    }

let step (context: SmoothSearch.Context) (state: NoisyState) : Ask<NoisyState> =
    round context state |> Ask.counted |> Ask.map (fun (next, spent) -> { next with Total = next.Total + float spent })
