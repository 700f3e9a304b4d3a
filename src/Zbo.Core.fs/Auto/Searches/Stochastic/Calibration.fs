namespace Zbo.Core

open Zbo.Core.StochasticConstants

/// The follower's Hessian as two independent means, whose difference shows their error, and the scenarios in each.
type internal PooledHessian = {
    Halves: float[][] * float[][]
    Scenarios: float
    /// The entries of y whose curvature the newest scenarios could not tell from noise. Two halves can agree by chance,
    /// or on what was true elsewhere.
    Unresolved: int[]
}

/// Keeping the scales and the follower's preconditioner fit for small steps, for a share of the evaluations.
[<RequireQualifiedAccess>]
module internal Calibration =
    /// The difference's width for rough values, by the rule for radii.
    let private fitDifferenceWidth (repeats: int) (key: Key) (state: SmallSteps) : Ask<SmallSteps> =
        let scales, at, seeds = state.Scales, state.At, Key.seeds repeats key
        let unit = Vec.scale (Scales.radiusAlong at.Adjoint scales) at.Adjoint
        let demand =
            Survey.demand false (Thorough repeats) (fun height ->
                Scales.noise Lower height scales / sqrt (float repeats))
        if Scales.isSmooth Lower scales || not (Vec.isFinite unit) then
            Done state
        else
            Surface.value Lower seeds at.Leader at.Answer
            |> Attempt.bind (fun centre ->
                let surface = Surface.ofDirections scales.Bounds.OfY seeds at.Leader at.Answer [| unit |]
                Radius.fit surface centre demand (fun _ -> sqrt (float unit.Length)) [|
                    Axis.ofDirection scales.Bounds.OfY at.Answer 0 unit
                |]
                |> surely)
            |> Ask.map (
                Option.fold
                    (fun _ fits -> {
                        state with
                            DifferenceWidth = System.Math.Clamp(fits[0].Fitted, 0.5, sqrt (float unit.Length))
                    })
                    state
            )

    /// Measures the noise and the radii again, if `allowed` evaluations pay for that. Rough values get repeats, so that
    /// radii narrow as the averages sharpen.
    let survey (context: Context) (allowed: float) (state: SmallSteps) : Ask<SmallSteps> =
        let point = state.At.Leader, state.At.Answer
        let repeats = Context.repeats (allowed / SurveyCost) (float ((fst point).Length + (snd point).Length))
        let depth = if Scales.areSmooth state.Scales then Quick else Thorough repeats
        let measured () =
            attempt {
                let! lower = Survey.noise context Lower depth point state.Scales |> surely
                let! both = Survey.noise context Upper depth point lower |> surely
                let! inY, _, _ = Survey.follower (Context.part 2 context) depth (fst point, snd point, None) both
                let! scales = Survey.leader (Context.part 3 context) depth (fst point, snd point, None) inY
                let rescaled = Vec.norm (Scales.radii Lower InY state.Scales) / Vec.norm (Scales.radii Lower InY scales)
                return!
                    fitDifferenceWidth repeats (Key.child 4 context.Key) {
                        state with
                            Scales = scales
                            DifferenceWidth = max 1.0 (state.DifferenceWidth * rescaled)
                    }
                    |> surely
            }
        if repeats < 1 then Done state else measured () |> Ask.map (Option.defaultValue state)

    let private profile (state: SmallSteps) (width: float) (seeds: int[]) : Ask<(Surface * Profile) option> =
        let scales, at = state.Scales, state.At
        let surface = Surface.ofCost scales.Bounds Lower seeds at.Leader at.Answer
        let axes =
            Scales.axes Lower InY (0, 0.0) at.Answer scales
            |> Array.map (fun axis -> { axis with Radius = width * axis.Radius })
        Differences.profile surface None true axes |> Attempt.map (fun found -> surface, found)

    /// Preconditions by the diagonal, as a mean over the scenarios that `allowed` evaluations pay for.
    let diagonal (key: Key) (allowed: float) (state: SmallSteps) : Ask<SmallSteps> =
        let count = int (min (float MostDiagonals) (allowed / float (2 * state.At.Answer.Length + 1)))
        // A scenario's kinks add to the mean's curvature, and only differences as wide as y's own wandering see them.
        let width = if Scales.isSmooth Lower state.Scales then Wandering * state.DifferenceWidth else 1.0
        let adopt (found: (Surface * Profile)[]) =
            let profiles = Array.map snd found
            let noise = Scales.noise Lower profiles[0].Centre state.Scales
            // A scenario that bends down is as steep to step on as one that bends up.
            let fresh = profiles |> Array.map (FollowerModel.usableDiagonal state.Scales noise) |> Sample.mean
            // A few scenarios can miss a variable altogether, so the old value keeps a say.
            let blended =
                Array.map2
                    (fun fresh old -> min (MostGrowth * old) ((1.0 - OldWeight) * fresh + OldWeight * old))
                    fresh
                    (Curvature.diagonal state.FollowerHessian)
            { state with FollowerHessian = Curvature.withDiagonal blended state.FollowerHessian }
        if count < 1 then
            Done state
        else
            Attempt.all (Key.seeds count key |> Array.map (fun seed -> profile state width [| seed |]))
            |> Ask.map (Option.fold (fun _ -> adopt) state)

    /// Adds to a diagonal the few directions that are far stiffer than it says, as correlated features make them. They
    /// would hold back the steps along all the others. A scenario's own step points mostly their way.
    let stiffDirections (key: Key) (allowed: float) (state: SmallSteps) : Ask<SmallSteps> =
        let scales, at, size = state.Scales, state.At, state.At.Answer.Length
        let free = state.FollowerMultipliers |> Array.map ((=) 0.0)
        let how (count: int) (key: Key) = { Seeds = Key.seeds count key; Stencil = CentralIfRough; Entries = None }
        let add (index: int) (model: Curvature) =
            attempt {
                let! gradient =
                    Gradient.ofCost scales (how 1 (Key.child (2 * index) key)) (Lower, InY) (at.Leader, at.Answer) None
                let direction = Curvature.solver free model gradient.Slopes
                let difference = Gradient.difference scales state.DifferenceWidth at.Answer direction
                let! change, _ =
                    Gradient.acrossY scales (how PerDirection (Key.child (2 * index + 1) key)) at.Leader difference
                return
                    if Vec.dot direction change > Curvature.along model direction then
                        Curvature.update direction change model
                    else
                        model
            }
            |> Ask.map (Option.defaultValue model)
        let count = int (min (float MostDirections) (allowed / float ((2 * PerDirection + 1) * size)))
        match state.FollowerHessian with
        | Limited(diagonal, secants) when
            count > 0
            && Scales.isSmooth Lower scales
            && (state.Stiffness > WorthDeflating || not secants.IsEmpty)
            ->
            Ask.repeat count add (Limited(diagonal, List.truncate (MostDirections - count) secants))
            |> Ask.map (fun model -> { state with FollowerHessian = model })
        | _ -> Done state

    /// The evaluations that one scenario in each half takes.
    let hessianCost (state: SmallSteps) : float =
        let size = state.At.Answer.Length
        if size > Dense.Limit then
            infinity
        else
            2.0
            * (Differences.hessianCost (not (Scales.isSmooth Lower state.Scales)) size + float (2 * size + 1))

    let error (pooled: PooledHessian) : float[][] =
        Dense.mix 0.5 (fst pooled.Halves) -0.5 (snd pooled.Halves)

    let mean (pooled: PooledHessian) : float[][] =
        Dense.mix 0.5 (fst pooled.Halves) 0.5 (snd pooled.Halves)

    let private unresolved (state: SmallSteps) (scenarios: int) (hessian: float[][]) : int[] =
        let scales = state.Scales
        let noise = Scales.noise Lower scales.LowerScale.Noise.Height scales / sqrt (float scenarios)
        let isHidden (curvature: float) (radius: float) =
            not (Scales.isSmooth Lower scales)
            && curvature * radius * radius < Sample.significant * Parabola.secondDifferenceNoise * noise
        Array.map2 isHidden (Dense.diagonal hessian) (Scales.radii Lower InY scales) |> Dense.indicesOf

    /// Whether noise hides the curvature along none of these entries.
    let isResolved (entries: int[]) (pooled: PooledHessian) : bool =
        not (Array.exists (fun j -> Array.contains j pooled.Unresolved) entries)

    /// Adds so many scenarios to each half, and preconditions by the result, made no flatter than its error.
    let hessian
        (key: Key)
        (count: int)
        (earlier: PooledHessian option)
        (state: SmallSteps)
        : Ask<(SmallSteps * PooledHessian) option> =
        let half (index: int) =
            profile state 1.0 (Key.seeds count (Key.child index key))
            |> Attempt.bind (fun (surface, found) ->
                Differences.hessian
                    surface
                    found
                    (not (Scales.isSmooth Lower state.Scales))
                    (Array.init found.Axes.Length id)
                |> surely)
        let adopt (first: float[][], second: float[][]) =
            // By magnitude: halves that noise has made negative precondition as stiffly as positive ones.
            let sizes (one: float[][], other: float[][]) =
                Array.map2 (fun a b -> abs a + abs b) (Dense.diagonal one) (Dense.diagonal other)
            let isOutdated (old: PooledHessian) =
                let ratios = Vec.divide (Vec.scale 0.5 (sizes old.Halves)) (sizes (first, second))
                float count >= FewestHessians && Sample.medianOr 0.0 (Sample.finite ratios) > Outdated
            let newest = { Halves = first, second; Scenarios = float count; Unresolved = [||] }
            let unresolved = unresolved state (2 * count) (mean newest)
            let pooled =
                match Option.filter (isOutdated >> not) earlier with
                | None -> { newest with Unresolved = unresolved }
                | Some old ->
                    let total = HessianMemory * old.Scenarios + float count
                    let blend (before: float[][]) (now: float[][]) =
                        Dense.mix (1.0 - float count / total) before (float count / total) now
                    {
                        Halves = blend (fst old.Halves) first, blend (snd old.Halves) second
                        Scenarios = total
                        Unresolved = unresolved
                    }
            let least = Vec.scale Scales.ExactShare (Curvature.diagonal state.FollowerHessian)
            {
                state with
                    FollowerHessian = Full(Dense.positive least (Some(error pooled)) (mean pooled))
            },
            pooled
        Attempt.both (half 0) (half 1) |> Attempt.map adopt
