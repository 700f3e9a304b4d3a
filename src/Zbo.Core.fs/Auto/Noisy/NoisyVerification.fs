/// The checks that stand between quiet rounds and the word "converged".
[<RequireQualifiedAccess>]
module internal Zbo.Core.NoisyVerification

/// Radii at their widest rest on the costs looking quadratic. Tests that again, finely enough to see any bump that could matter.
let private confirmQuadratic (context: Context) (state: NoisyState) : Ask<NoisyState> =
    let frame = state.Units
    let repeatsFor (level: Level) (size: float) =
        if Frame.isRandom frame level then
            ((Frame.texture frame level).Roughness / (1e-2 * size)) ** 2.0
        else
            0.0
    let repeats =
        List.max [ 4.0; repeatsFor Upper state.Descent; repeatsFor Lower (10.0 * frame.LowerTexture.Swing) ]
    let decide (widths: Reach) =
        if widths |> Map.forall (fun section width -> width >= 0.69 * state.Widths[section]) then
            { state with Status = Ended Stop.Converged }
        else
            NoisyState.doubting widths state
    if repeats * Reach.cost state.Widths / 3.0 > min (4.0 * state.Total) (context.Left / 2.0) then
        Done state
    else
        Reach.retune
            frame
            (state.Position, state.Answer)
            (int repeats)
            (Key.child 3 context.Key)
            (snd >> _.IsInBoth)
            state.Widths
        |> Ask.map decide

/// Wide differences of a curved cost are biased, and the rounds cannot see it. A round at half the radii can.
let private confirmUnbiased (context: Context) (state: NoisyState) : Ask<NoisyState> =
    let narrow = {
        state with
            Widths = Reach.halved state.Widths
            Effort = 3.0 * state.Effort
            LastStride = None
    }
    let decide (measured: NoisyState, found: Findings) =
        let weighed = Rounds.weigh context.Task { measured with Variances = None } found
        let allowed = 6.0 * context.Tolerance * state.Descent
        if weighed.Signal / 2.0 <= allowed && weighed.Noise <= allowed then
            { measured with Widths = state.Widths; Status = Ended Stop.Converged }
        elif weighed.Signal > 2.0 * weighed.Noise + allowed then
            NoisyState.doubting narrow.Widths { measured with Effort = state.Effort }
        else
            { state with QuietRounds = 0 }
    if 2.0 * narrow.Effort > context.Left then
        Done state
    else
        NoisyState.measure (Rounds.plan context narrow) (Key.child 3 context.Key) narrow
        |> Ask.map (Option.map decide >> Option.defaultValue state)

/// Convergence needs quiet rounds, a model that is convex and well measured, and radii that pass a last check.
let conclude (context: Context) (found: Findings) (state: NoisyState) : Ask<NoisyState> =
    let frame, model = state.Units, found.Reduced
    let isSupported () =
        let undecided = (Rounds.weigh context.Task state found).Undecided
        let curvatures =
            fst (
                Dense.eigen (Dense.block (Dense.indicesOf undecided) (Dense.scaled frame.XLength (fst model.RawOuter)))
            )
        // On a ball or a simplex ψ may bend down across the boundary.
        let mustBeConvex =
            curvatures.Length > 0 && (context.Task.XRegion.IsWithin || context.Task.XRegion.IsEverywhere)
        (not mustBeConvex || curvatures[0] > -0.02 * Vec.largest curvatures)
        && snd (ModelPair.relativeError undecided model.OuterHessian (snd model.RawOuter)) < 0.4
        && NoisyState.diagnose found state = Some []
    if state.QuietRounds < 2 || not (isSupported ()) then Done state
    elif state.Widths.IsEmpty then Done { state with Status = Ended Stop.Converged }
    elif Reach.halved state.Widths = state.Widths then confirmQuadratic context state
    else confirmUnbiased context state
