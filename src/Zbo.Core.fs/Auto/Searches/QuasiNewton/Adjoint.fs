namespace Zbo.Core

open Zbo.Core.QuasiNewtonConstants

/// w = H⁻¹∇_y f on the free variables, with the gradient that it answers.
type internal Adjoint = { Weights: float[]; Pull: float[] }

/// ∇ψ and ψ at the follower's x.
type internal Hypergradient = {
    Slope: float[]
    /// The standard deviation of each entry, from noise in the values.
    SlopeErrors: float[]
    /// The part that comes through the follower was measured, and not taken from its model.
    HasAdjoint: bool
    /// ψ, and the leader's cost without the correction for y's error.
    Psi: float
    Upper: float
    /// Failures left some derivative unmeasured.
    IsPartial: bool
}

/// The hypergradient ∇ψ = ∇ₓf − ∇ₓ(wᵀ∇_y g), for O(n + m) evaluations.
[<RequireQualifiedAccess>]
module internal Adjoint =
    let none (size: int) : Adjoint = { Weights = Vec.zeros size; Pull = Vec.zeros size }

    /// The directional difference for a follower's answer, whose active set may differ from the adjoint's own.
    let difference (follower: FollowerState) (adjoint: Adjoint) : DirectionalDifference =
        Gradient.difference follower.Scales 1.0 follower.Y (Dense.masked follower.Free adjoint.Weights)

    /// H times a direction, and each entry's standard deviation. Smooth values need one more gradient, and others two.
    let private product
        (accuracy: Accuracy)
        (follower: FollowerState)
        (direction: float[])
        : Ask<(float[] * float[]) option> =
        let scales, y = follower.Scales, follower.Probed
        let t = Scales.radiusAlong direction scales
        let oneSided =
            [ t; -t ] |> List.tryFind (fun t -> Axis.room scales.Bounds.OfY y (Vec.scale t direction) >= 1.0)
        let isForward = Scales.isSharp Lower scales && not accuracy.IsCentral
        let central () =
            Gradient.acrossY
                scales
                (Gradient.fixedOn scales true)
                follower.X
                (Gradient.difference scales 1.0 y direction)
        match oneSided with
        | Some t when isForward ->
            FollowerState.gradientAt false follower (Vec.addScaled y t direction) None
            |> Attempt.map (fun ahead ->
                Vec.scale (1.0 / t) (Vec.subtract ahead.Slopes follower.Gradient.Slopes),
                Vec.scale (sqrt 2.0 / abs t) ahead.Errors)
            |> Ask.bind (fun found -> if found.IsSome then Done found else central ())
        | _ -> central ()

    /// Solves Hw = pull until the model's own correction is below the accuracy's share of w. Each product also updates
    /// the model, by BFGS, which makes these conjugate gradients that the next x can build on.
    let private solve
        (context: Context)
        (accuracy: Accuracy)
        (pull: float[])
        (earlier: Adjoint)
        (first: FollowerState)
        : Ask<(FollowerState * float[]) option> =
        let free = first.Free
        let byModel (follower: FollowerState) (right: float[]) =
            Curvature.solver free follower.Model.Hessian (FollowerModel.withoutFlats follower.Model right)
        let rec from (left: int) (follower: FollowerState) (weights: float[]) (residual: float[]) (direction: float[]) =
            attempt {
                let! whole, errors = product accuracy follower direction
                let change, hessian = Dense.masked free whole, follower.Model.Hessian
                let curvature = Vec.dot direction change
                let noiseGain = FollowerState.noiseGain (Curvature.solver free hessian) errors
                if not (curvature > Sample.noiseBound (Vec.norm (Vec.multiply direction errors))) then
                    return follower, Vec.add weights direction
                else
                    let step = Vec.dot direction residual / curvature
                    let next, rest = Vec.addScaled weights step direction, Vec.addScaled residual -step change
                    let isClear = curvature > ClearSecant * noiseGain
                    let learnt =
                        if isClear then
                            { follower with Model.Hessian = Curvature.update direction whole hessian }
                        else
                            follower
                    let correction = byModel learnt rest
                    let allowed =
                        max (accuracy.Share * accuracy.Share * abs (Vec.dot next pull)) (4.0 * step * step * noiseGain)
                    if left = 0 || not isClear || Vec.dot correction rest <= allowed then
                        return learnt, Vec.add next correction
                    else
                        let! paid = FollowerState.payRent context learnt
                        return! again (left - 1) paid next rest
            }
        and again (left: int) (follower: FollowerState) (weights: float[]) (residual: float[]) =
            match byModel follower residual with
            | direction when Vec.largest direction > 0.0 -> from (max 0 left) follower weights residual direction
            | _ -> Done(Some(follower, weights))
        let most = 20 + pull.Length
        let guess =
            Vec.add
                (Dense.masked free earlier.Weights)
                (byModel first (Vec.subtract pull (Dense.masked free earlier.Pull)))
        if Vec.dot guess pull > 0.0 then
            from most first (Vec.zeros pull.Length) pull guess
        else
            again most first (Vec.zeros pull.Length) pull

    /// ∇ψ as differences of f along the model's own answers.
    let private alongTangents (follower: FollowerState) : Ask<Hypergradient option> =
        let scales, x = follower.Scales, follower.X
        let solve = Curvature.solver follower.Free follower.Model.Hessian
        let tangents = follower.Model.Cross |> Array.map (solve >> Vec.scale -1.0)
        let point (move: Move) =
            if move.Axis < 0 then
                x, follower.Y
            else
                Box.advance scales.Bounds.OfX x (Move.toStep x.Length move),
                Box.advance scales.Bounds.OfY follower.Y (Vec.scale move.By tangents[move.Axis])
        let isCentral, inY = not (Scales.isSharp Upper scales), Scales.radii Upper InY scales
        let axes =
            Scales.axes Upper InX ((if isCentral then 0 else 1), scales.UpperScale.Noise.Height) x scales
            |> Array.mapi (fun i axis ->
                let path = Axis.ofDirection scales.Bounds.OfY follower.Y i tangents[i]
                let limited =
                    Axis.ofEntry scales.Bounds.OfX x i i (min axis.Radius (1.0 / Scales.extent inY tangents[i]))
                { limited with Below = min axis.Below path.Below; Above = min axis.Above path.Above })
        Differences.profile (Surface.ofPath Upper [| scales.Seed |] point) None isCentral axes
        |> Attempt.map (fun profile ->
            let found = Gradient.ofProfile (Scales.noise Upper profile.Centre scales) profile
            {
                Slope = found.Slopes
                SlopeErrors = found.Errors
                HasAdjoint = false
                Psi = found.Value
                Upper = found.Value
                IsPartial = profile.HasLost
            })

    /// The hypergradient, with the follower's model as it has been improved on the way.
    let differentiate
        (context: Context)
        (accuracy: Accuracy)
        (earlier: Adjoint)
        (follower: FollowerState)
        : Ask<(FollowerState * Adjoint * Hypergradient) option> =
        let scales, point = follower.Scales, (follower.X, follower.Y)
        let sampling = Gradient.fixedOn scales accuracy.IsCentral
        if follower.Model.IsPredicting then
            alongTangents follower |> Attempt.map (fun found -> follower, none follower.Y.Length, found)
        else
            attempt {
                let! inY =
                    Gradient.ofCost
                        scales
                        { sampling with Entries = Some(Dense.indicesOf follower.Free) }
                        (Upper, InY)
                        point
                        (FollowerState.knownUpper follower)
                let! solved, weights = solve context accuracy inY.Slopes earlier follower
                let adjoint = { Weights = weights; Pull = inY.Slopes }
                let! direct = Gradient.ofCost scales sampling (Upper, InX) point (Some inY.Value)
                and! coupling = Gradient.acrossX scales sampling follower.X (difference follower adjoint)
                let found = {
                    Slope = Vec.subtract direct.Slopes coupling.Slopes
                    // The adjoint's own noise is of the same origin as the coupling's, and about as large.
                    SlopeErrors = Array.map2 (fun a b -> sqrt (a * a + 2.0 * b * b)) direct.Errors coupling.Errors
                    HasAdjoint = true
                    Psi = direct.Value - coupling.Value
                    Upper = direct.Value
                    IsPartial = [ inY; direct; coupling; follower.Gradient ] |> List.exists _.Profile.HasLost
                }
                return
                    {
                        solved with
                            Y = follower.Y
                            Free = follower.Free
                            Model = FollowerModel.learnCoupling weights coupling.Slopes solved.Model
                    },
                    adjoint,
                    found
            }
