namespace Zbo.Core

open Zbo.Core.QuasiNewtonConstants

/// What is known of ψ around the present x.
[<NoEquality; NoComparison>]
type internal LeaderModel = {
    /// The latest hypergradient, and the x at which it was measured.
    Measured: (float[] * Hypergradient) option
    /// The model of its Hessian, once there is a hypergradient to size it by, and the secants that it has learnt from.
    Curvature: Curvature option
    Secants: int
    PredictedReduction: float option
    /// The model from its values, where the descent last stopped.
    Reduced: ReducedModel option
}

/// The trust region's half-width in lengths, and the steps in a row that have gained next to nothing.
type internal DescentTrust = { Radius: float; Idle: int }

/// The leader while values can judge its steps. Its x is the follower's, and the best so far.
[<NoEquality; NoComparison>]
type internal Descent = {
    Follower: FollowerState
    Adjoint: Adjoint
    Psi: float
    /// The leader's cost itself at the start, or here if that is higher, with room for the error in y.
    Ceiling: float
    Local: LeaderModel
    Trust: DescentTrust
    /// How far ψ has fallen since the start.
    Fallen: float
    Accuracy: Accuracy
    /// The follower has proved to have a better answer than the one that was followed.
    HasJumped: bool
    /// ψ where the steps last came to a stop.
    StoppedAt: float
    /// The follower and ψ before the last step, to go back to if the follower proves unsolved after it.
    Before: (FollowerState * float) option
    /// y and w at the start, once both are known.
    First: (float[] * float[]) option
    Wall: Wall option
    /// What was wrong with the follower at the latest x that was given up for that.
    Obstacle: Standing option
}

/// The leader's step where noise is slight: BFGS in a trust region, with a line search on the step.
[<RequireQualifiedAccess>]
module internal TrustRegion =
    /// The follower's usual accuracy, and that for a value which no adjoint corrects.
    let private usual: Accuracy = { Share = UsualShare; Decrement = infinity; IsCentral = false }

    let close: Accuracy = { Share = CloseShare; Decrement = infinity; IsCentral = false }

    let unmeasured: LeaderModel = {
        Measured = None
        Curvature = None
        Secants = 0
        PredictedReduction = None
        Reduced = None
    }

    let start (follower: FollowerState) (psi: float) : Descent = {
        Follower = FollowerState.withUpper psi follower
        Adjoint = Adjoint.none follower.Y.Length
        Psi = psi
        Ceiling = psi
        Local = unmeasured
        Trust = { Radius = FirstRadius; Idle = 0 }
        Fallen = 0.0
        Accuracy = usual
        HasJumped = false
        StoppedAt = infinity
        Before = None
        First = None
        Wall = None
        Obstacle = None
    }

    /// The same curvature over every variable's length.
    let private isotropic (lengths: float[]) (curvature: float) : Curvature =
        Limited(lengths |> Array.map (fun length -> max Dense.Tiny (curvature / length / length)), [])

    let private solver (curvature: Curvature) (size: int) : float[] -> float[] =
        Curvature.solver (Array.create size true) curvature

    /// The reduction that the model would predict from a hypergradient that is all noise.
    let noiseGain (descent: Descent) : float =
        match descent.Local.Measured, descent.Local.Curvature with
        | Some(x, found), Some curvature -> FollowerState.noiseGain (solver curvature x.Length) found.SlopeErrors
        | _ -> 0.0

    /// The standard deviation of ψ's value.
    let valueNoise (descent: Descent) : float =
        Gradient.lagrangianNoise
            descent.Follower.Scales
            (descent.Psi, descent.Follower.Gradient.Value)
            (Adjoint.difference descent.Follower descent.Adjoint)

    /// The model after a new hypergradient. The first secant sets its size, and later ones may only soften it: BFGS
    /// corrects curvature that is too low at once, and curvature that is too high only slowly.
    let private learn (found: Hypergradient) (descent: Descent) : Curvature * int =
        let x, lengths = descent.Follower.X, descent.Follower.Scales.XLengths
        match descent.Local.Measured, descent.Local.Curvature with
        | Some(before, earlier), Some curvature when before <> x ->
            let step = Vec.subtract x before
            // What happens to the slopes of variables that bounds hold says nothing of the free ones.
            let change =
                Array.map3 (fun moved now was -> if moved = 0.0 then 0.0 else now - was) step found.Slope earlier.Slope
            let secantCurvature = Vec.dot step change
            if max (abs secantCurvature) (Curvature.along curvature step) < ClearSecant * noiseGain descent / 4.0 then
                curvature, descent.Local.Secants
            else
                Curvature.update step change curvature |> Curvature.resize, descent.Local.Secants + 1
        | _, Some curvature -> curvature, descent.Local.Secants
        | _, None ->
            let slope = Subproblem.unblocked descent.Follower.Scales.Bounds.OfX x found.Slope
            isotropic lengths (Vec.largest (Vec.multiply lengths slope) / descent.Trust.Radius), 0

    /// The decrement that keeps the follower's error from misleading a step that predicts `gain`. That error changes f
    /// by up to ‖w‖ times its own size. The adjoint takes most of that out, and the more so the shorter the steps are.
    let private decrementFor (gain: float) (descent: Descent) : float =
        let weight = abs (Vec.dot descent.Adjoint.Weights descent.Adjoint.Pull)
        (Leeway * descent.Accuracy.Share) ** 2.0 * gain * max gain descent.Fallen
        / (2.0 * weight + Dense.Tiny)

    let private measureOnce (context: Context) (descent: Descent) : Ask<Descent option> =
        let adopt (follower: FollowerState, adjoint: Adjoint, found: Hypergradient) =
            let curvature, secants = learn found descent
            let free =
                Subproblem.inRegion context.Task.XRegion follower.Scales.Bounds.OfX follower.X curvature found.Slope
            {
                descent with
                    Follower = follower
                    Adjoint = adjoint
                    First =
                        if follower.X = context.Task.StartX then
                            Some(follower.Y, adjoint.Weights)
                        else
                            descent.First
                    Psi = found.Psi
                    Ceiling = max (found.Psi + descent.Fallen) (found.Upper + descent.Fallen / 2.0)
                    Local.Measured = Some(follower.X, found)
                    Local.Curvature = Some curvature
                    Local.Secants = secants
                    Local.PredictedReduction = Some free.Gain
            }
        Adjoint.differentiate context descent.Accuracy descent.Adjoint descent.Follower |> Attempt.map adopt

    /// Measures the hypergradient at the present x, and updates the model. If that shows the follower to have been
    /// solved too loosely, it is solved again first.
    let measure (context: Context) (descent: Descent) : Ask<Descent option> =
        attempt {
            let! measured = measureOnce context descent
            let follower, wanted = measured.Follower, decrementFor measured.Local.PredictedReduction.Value measured
            let noise = Scales.noise Lower follower.Gradient.Value follower.Scales
            let left = Curvature.along follower.Model.Hessian (Vec.subtract follower.Y follower.Probed) / 2.0
            let again (closer: FollowerState) =
                if closer.Standing.IsSolved then
                    measureOnce context { descent with Follower = closer; Adjoint = measured.Adjoint }
                else
                    Done(Some { measured with Follower = closer })
            if not follower.Model.IsPredicting && left > TooLoose * max wanted noise then
                return!
                    FollowerSolver.iterate context { descent.Accuracy with Decrement = wanted } follower.Origin follower
                    |> Attempt.bind again
            else
                return measured
        }

    /// The model's best step within the region, the trust region and any wall.
    let propose (context: Context) (descent: Descent) (curvature: Curvature) (gradient: float[]) : Proposal =
        let x, scales = descent.Follower.X, descent.Follower.Scales
        let trustRegion = Vec.scale descent.Trust.Radius scales.XLengths
        let within (gradient: float[]) =
            let found = Subproblem.inRegion context.Task.XRegion scales.Bounds.OfX x curvature gradient
            let share = min 1.0 (1.0 / Scales.extent trustRegion found.Step)
            {
                found with
                    Step = Vec.scale share found.Step
                    Gain = found.Gain * share * (2.0 - share)
            }
        descent.Wall |> Option.fold (fun _ wall -> Wall.stepBehind wall x within gradient) (within gradient)

    /// Whether a wall of failures stands in the way of the model's whole step, or within the reach of the nearest poll.
    let isWalledIn (context: Context) (descent: Descent) : bool =
        match descent.Wall, descent.Local.Curvature, descent.Local.Measured with
        | Some wall, Some curvature, Some(_, found) ->
            let whole = propose context { descent with Wall = None; Trust.Radius = infinity } curvature found.Slope
            let polled = Poll.Near * Vec.largest (Vec.multiply wall.Normal descent.Follower.Scales.XLengths)
            Vec.dot wall.Normal whole.Step + polled > Wall.room wall descent.Follower.X
        | _ -> false

    /// The follower at another x, solved as closely as comparing ψ there needs.
    let respond (context: Context) (descent: Descent) (x: float[]) : Ask<FollowerState option> =
        let isCorrected =
            Vec.largest descent.Adjoint.Weights > 0.0
            || descent.Local.Measured |> Option.exists (fun (_, found) -> found.HasAdjoint)
        let accuracy =
            if isCorrected then
                {
                    descent.Accuracy with
                        Decrement = decrementFor descent.Local.PredictedReduction.Value descent
                }
            else
                { descent.Accuracy with Share = min descent.Accuracy.Share close.Share }
        FollowerSolver.respond context accuracy x descent.Follower

    /// ψ at another x, with the follower there. An error holds the follower's standing, or None if evaluations failed.
    let evaluate
        (context: Context)
        (descent: Descent)
        (x: float[])
        : Ask<Result<float * FollowerState, Standing option>> =
        ask {
            match! respond context descent x with
            | Some follower when follower.Standing.IsSolved ->
                let! found =
                    Gradient.lagrangian
                        [| follower.Scales.Seed |]
                        (x, follower.Y)
                        (Adjoint.difference follower descent.Adjoint)
                // No correction may talk round a cost that has risen above the start's.
                let room = Sample.significant * sqrt (float follower.Y.Length) * valueNoise descent
                let judged (upper: float, psi: float) =
                    (if upper > descent.Ceiling + room then max psi upper else psi),
                    FollowerState.withUpper upper follower
                return found |> Option.fold (fun _ value -> Ok(judged value)) (Error None)
            | other -> return Error(other |> Option.map _.Standing)
        }

    /// Moves to a point that has been found lower.
    let accept (psi: float, follower: FollowerState) (descent: Descent) : Descent =
        let gain = max 0.0 (descent.Psi - psi)
        {
            descent with
                Before = Some(descent.Follower, descent.Psi)
                Follower = follower
                Psi = psi
                Fallen = descent.Fallen + gain
                Local.PredictedReduction =
                    descent.Local.PredictedReduction |> Option.map (fun left -> max 0.0 (left - gain))
        }

    /// Measures the wall that a step from `before` ran into, and tells whether it is the first. The radius was not at
    /// fault for running into that one.
    let private withWall (before: Descent) (step: float[]) (moved: Descent) : Ask<Descent * bool> =
        let scales = before.Follower.Scales
        let works (x: float[]) =
            Wall.isClear scales.Seed x (FollowerSolver.predict x moved.Follower).Y
        let basePoint = BasePoint.ofScales Layout.plain scales (moved.Follower.X, moved.Follower.Y)
        Wall.locate works basePoint (Vec.divide step scales.XLengths)
        |> Ask.map (fun wall ->
            let isFirst = wall.IsSome && before.Wall.IsNone
            {
                moved with
                    Wall = wall
                    Trust.Radius = (if isFirst then before else moved).Trust.Radius
            },
            isFirst)

    /// Tries a step. Where the whole of it fails, the wall in the way is measured for the next. False if nothing was lower.
    let tryStep (context: Context) (gradient: float[]) (step: float[]) (descent: Descent) : Ask<Descent * bool> =
        let x, scales, isPredicting =
            descent.Follower.X, descent.Follower.Scales, descent.Follower.Model.IsPredicting
        let attemptAt (failure: Standing option option) (share: float) =
            evaluate context descent (Scales.moveX context.Task x (Vec.scale share step) scales)
            |> Ask.map (function
                | Ok found -> failure, Some found
                | Error standing -> Option.orElse (Some standing) failure, None)
        let line = {
            Start = descent.Psi
            Slope = Vec.dot gradient step
            Noise = sqrt 2.0 * valueNoise descent
            Worth = (if isPredicting then PredictedWorth else UsualWorth)
            IsCheap = false
            Longest =
                if descent.Wall.IsSome then 1.0
                elif isPredicting then infinity
                else LongestShare
        }
        ask {
            let! failure, found = LineSearch.search line None attemptAt
            let moved =
                match found with
                | Some trial ->
                    let taken = Scales.extent scales.XLengths (Vec.subtract trial.Found.X x)
                    let ratio =
                        (line.Start - trial.Height + Sample.noiseBound line.Noise) / (-line.Slope * trial.Share / 2.0)
                    // A step that had to be shortened has shown how far the model holds.
                    let radius =
                        TrustRadius.next ratio taken (if trial.Share < 1.0 then taken else descent.Trust.Radius)
                    { accept (trial.Height, trial.Found) descent with Trust.Radius = radius }
                | None when failure.IsNone -> {
                    descent with
                        Trust.Radius = TrustRadius.shrunk (Scales.extent scales.XLengths step) descent.Trust.Radius
                  }
                | None -> descent
            match failure with
            | Some None ->
                let! walled, isFirst = withWall descent step moved
                return walled, found.IsSome || isFirst
            | _ -> return { moved with Obstacle = Option.flatten failure }, found.IsSome
        }
