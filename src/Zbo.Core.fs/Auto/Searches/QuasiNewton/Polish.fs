/// A descent's last steps, on second derivatives that are measured instead of learnt. They give its predicted gap.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Polish

open Zbo.Core.QuasiNewtonConstants

/// The fall that tolerances are shares of.
let fall (descent: Descent) : float =
    Tolerance.reference descent.Fallen descent.Follower.Scales descent.Follower.X descent.Local.Curvature

/// The gain below which a descent is finished. On one scenario of many it goes further than their mean needs.
let tolerance (context: Context) (descent: Descent) : float =
    let usual =
        if Scales.isRandom descent.Follower.Scales then
            Tolerance.Noisy / Negligible
        else
            Tolerance.Exact
    defaultArg context.Wanted usual * fall descent

let private site (descent: Descent) : ModelSite =
    let follower = descent.Follower
    {
        Scales = follower.Scales
        At = { Leader = follower.X; Answer = follower.Y; Adjoint = descent.Adjoint.Weights }
        FollowerHessian = follower.Model.Hessian
        Multipliers = Dense.masked (Array.map not follower.Free) follower.Gradient.Slopes
        DifferenceWidth = 1.0
    }

/// Newton's step on a model of ψ from its values, or where that is too dear on the descent's own.
let private newton (context: Context) (obstacles: Obstacle list) (descent: Descent) : Ask<Progress<Descent>> =
    let found, noiseBound =
        snd descent.Local.Measured.Value, Sample.significant * 2.0 * TrustRegion.valueNoise descent
    let informed (model: ReducedModel) = {
        descent with
            Local.Curvature = Some(Full model.Hessian)
            Local.PredictedReduction = Some model.Gain
            Local.Secants = descent.Local.Secants + 1
            Trust.Radius = max descent.Trust.Radius Poll.Middle
            Local.Reduced = Some model
    }
    ask {
        let! model =
            if Tolerance.isAffordable context (ReducedModel.cost descent.Follower.Scales false) then
                ReducedModel.measure (Context.part 0 context) None (site descent)
            else
                Done None
        let state, slope, noiseGain =
            match model with
            | Some own -> informed own, own.Slope, own.NoiseGain
            | None -> { descent with Local.Reduced = None }, found.Slope, TrustRegion.noiseGain descent
        let claim = {
            PredictedGap =
                state.Local.PredictedReduction
                |> Option.filter (fun _ -> not (Option.exists (fun (own: ReducedModel) -> own.IsPartial) model))
            Hidden = max (Sample.significant ** 2.0 * noiseGain) noiseBound
            Averages = 1.0
            Obstacles = obstacles
        }
        if state.Local.PredictedReduction.Value <= max (tolerance context descent) claim.Hidden then
            return Stopped(state, claim)
        else
            let step = (TrustRegion.propose context state state.Local.Curvature.Value slope).Step
            let! moved, _ = TrustRegion.tryStep (Context.part 1 context) slope step state
            if state.Psi - moved.Psi > max noiseBound (tolerance context descent / Negligible) then
                return Going { moved with Trust.Idle = 0 }
            else
                let met = Option.toList moved.Obstacle |> List.map Unanswered
                return Stopped(state, { claim with Obstacles = obstacles @ met })
    }

/// Solves the follower closely, with its Hessian measured if that is needed and affordable, and then tries Newton's step.
let run (context: Context) (isHessianKnown: bool) (stopped: Descent) : Ask<Progress<Descent> option> =
    let first = stopped.Follower
    attempt {
        let! measured =
            if not isHessianKnown && Tolerance.isAffordable context (FollowerState.price first) then
                FollowerState.withMeasuredHessian first
            else
                Done(Some first)
        let! solved = FollowerSolver.iterate (Context.part 0 context) stopped.Accuracy first.Y measured
        // Where ψ is about to be modelled from its values, the hypergradient in hand serves for its adjoint.
        let isKnown =
            context.Aim.IsMinimum
            && stopped.Local.Measured |> Option.exists (fun (x, found) -> x = first.X && found.HasAdjoint)
            && (solved.Probed, solved.Free, solved.Model.Flats.IsEmpty) = (first.Probed, first.Free, true)
            && Tolerance.isAffordable context (ReducedModel.cost first.Scales false)
        let! descent =
            { stopped with Follower = solved }
            |> if isKnown then Some >> Done else TrustRegion.measure (Context.part 1 context)
        let isWalledIn = context.Aim.IsMinimum && TrustRegion.isWalledIn context descent
        let obstacles = [
            if not solved.Standing.IsSolved then
                Unanswered solved.Standing
            if not solved.Model.Flats.IsEmpty then
                Ties
            if isWalledIn || (snd descent.Local.Measured.Value).IsPartial || solved.Gradient.Profile.HasLost then
                Failures
        ]
        if isWalledIn || not solved.Standing.IsSolved then
            return Stopped(descent, Claim.stuck obstacles)
        elif not context.Aim.IsMinimum then
            return Stopped(descent, { Claim.reached with Obstacles = obstacles })
        else
            return! newton (Context.part 2 context) obstacles descent |> surely
    }
