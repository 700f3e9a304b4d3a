/// A descent as the referee sees it, and what it does with a witness.
[<RequireQualifiedAccess>]
module internal Zbo.Core.DescentCandidate

let answer (problem: Problem) (descent: Descent) : Answer = {
    X = descent.Follower.X
    Y = descent.Follower.Y
    UpperValue = descent.Psi
    Stationarity =
        descent.Local.Measured
        |> Option.map (fun (_, found) ->
            Scales.stationarity problem descent.Follower.X found.Slope descent.Follower.Scales)
}

let private correction (descent: Descent) : Correction =
    Correction.ofAdjoint descent.Follower.Scales 1.0 descent.Adjoint.Weights

let candidate (context: Context) (descent: Descent) : Candidate =
    let follower, scales = descent.Follower, descent.Follower.Scales
    let latest = Option.map snd descent.Local.Measured
    // After a step the hypergradient is not known until it is measured again.
    let here = latest |> Option.filter (fun _ -> fst descent.Local.Measured.Value = follower.X)
    let isSolved = follower.Standing.IsSolved && not scales.LowerScale.Noise.Source.IsSeeded
    let isPredicted = descent.Local.Secants > 1 && here.IsSome && not (Scales.isRandom scales)
    let parameters = [
        "TrustRadius", descent.Trust.Radius * Sample.medianOr 0.0 scales.XLengths
        if isPredicted && descent.Local.PredictedReduction.Value < infinity then
            Description.RemainingGain, descent.Local.PredictedReduction.Value
        yield! Scales.parameters scales
    ]
    let strategy = if follower.Model.IsPredicting then "quadratic follower" else "quasi-Newton"
    let own = answer context.Task descent
    let described = {
        Description.create strategy parameters {
            own with
                Stationarity = here |> Option.bind (fun _ -> own.Stationarity)
        } with
            Hypergradient = here |> Option.map _.Slope
            HypergradientError =
                here
                |> Option.filter (fun _ -> not (Scales.isExact scales || scales.LowerScale.Noise.Source.IsSeeded))
                |> Option.map _.SlopeErrors
            FollowerDistance =
                if isSolved && not follower.Model.IsPredicting then
                    let byNoise = Curvature.solver follower.Free follower.Model.Hessian follower.Gradient.Errors
                    Some(Vec.norm (Vec.subtract follower.Y follower.Probed) + Vec.norm byNoise)
                else
                    None
    }
    let hasAdjoint = latest |> Option.exists _.HasAdjoint
    // The correction leaves the product of the errors in w and in y, each a share of its last move, and may itself
    // vanish by chance.
    let size = Curvature.along follower.Model.Hessian >> sqrt
    let bias =
        descent.Accuracy.Share ** 2.0
        * size descent.Adjoint.Weights
        * size (Vec.subtract follower.Y follower.Origin)
    {
        Candidate.bare
            (BasePoint.ofScales context.Layout scales (follower.X, follower.Y))
            (Candidate.ofScales scales)
            described with
            Latest = {
                Uppers = [| defaultArg (FollowerState.knownUpper follower) descent.Psi |]
                Lagrangians = [| descent.Psi |]
            }
            Fall = Polish.fall descent
            Slopes =
                fun level ->
                    if level.IsUpper then described.Hypergradient
                    elif isSolved && not follower.Model.IsPredicting then Some follower.Gradient.Slopes
                    else None
            Correction = correction descent
            FollowerBias = if isSolved && hasAdjoint && follower.Model.Flats.IsEmpty then Some bias else None
            IsAnswered = isSolved || OwnSolver.isGiven context
            First =
                descent.First
                |> Option.map (fun (y, w) -> (context.Task.StartX, y), Correction.ofAdjoint scales 1.0 w)
    }

/// Down the hypergradient as far as would gain four times the tolerance. Where bounds hold part of y, ψ has kinks with
/// shallow dips between them, so some way out along every axis too.
let private steps (context: Context) (claim: Claim) (descent: Descent) : float[][] =
    let follower, lengths = descent.Follower, descent.Follower.Scales.XLengths
    let isPiecewise =
        Array.contains false follower.Free
        && Tolerance.isAffordable context (float (8 * lengths.Length * follower.Y.Length))
    [|
        for _, found in Option.toList descent.Local.Measured do
            let slope =
                Vec.multiply lengths (Subproblem.unblocked follower.Scales.Bounds.OfX follower.X found.Slope)
            let enough = 4.0 * max (Polish.tolerance context descent) claim.Hidden / Vec.dot slope slope
            if Vec.largest slope > 0.0 then
                Vec.scale -(min enough (1.0 / Vec.largest slope)) slope
        for i in 0 .. (if isPiecewise then lengths.Length - 1 else -1) do
            for side in [ 1.0; -1.0 ] do
                Move.toStep lengths.Length (Move.along i (side * Poll.Middle))
    |]

let moves (context: Context) (claim: Claim) (descent: Descent) : Moves =
    let follower, scales, x = descent.Follower, descent.Follower.Scales, descent.Follower.X
    let softest (idle: int[]) =
        let box = {
            scales.Bounds.OfX with
                Max = scales.Bounds.OfX.Max |> Array.mapi (fun i bound -> if Array.contains i idle then x[i] else bound)
        }
        match descent.Local.Reduced, descent.Local.Curvature with
        | Some model, _ -> model.Softest idle
        | None, Some curvature -> Curvature.softest curvature scales.XLengths x box context.Key
        | None, None -> Vec.zeros x.Length
    let inY = FollowerState.moves (Array.init follower.Y.Length id) follower
    // The model predicts the follower nearby, best with the derivatives measured here. Two values test each prediction.
    let cross = descent.Local.Reduced |> Option.fold (fun _ model -> model.Cross) follower.Model.Cross
    let isPredicting = cross.Length > 0 && follower.Model.Flats.IsEmpty && not (OwnSolver.isGiven context)
    let informed = {
        descent with
            Follower = { follower with Model.Cross = cross; Model.IsPredicting = isPredicting }
    }
    // The caller's solver has taken no step of the model's, which shows where the cost is lower.
    let untaken = Vec.divide (FollowerState.propose follower).Step inY.Lengths
    {
        InY =
            Some {
                inY with
                    Directions = [|
                        yield! inY.Directions
                        if OwnSolver.isGiven context && Vec.largest untaken > 0.0 then
                            untaken
                    |]
            }
            // Beside a kink some y is always lower, and this search cannot get there.
            |> Option.filter (fun _ ->
                OwnSolver.isGiven context || not (List.contains (Unanswered OnKink) claim.Obstacles))
        Respond =
            fun key step ->
                match Scales.moveX context.Task x (Vec.multiply step scales.XLengths) scales with
                | moved when moved = x -> Done None
                | moved ->
                    TrustRegion.respond { context with Key = key } informed moved
                    |> Ask.map (Option.filter _.Standing.IsSolved >> Option.map (fun found -> found.X, found.Y))
        Abreast = max 1 (Dense.MostHeld / (x.Length + follower.Y.Length))
        Corrected = correction descent
        Steps = steps context claim descent
        Softest = fun idle -> let soft = Vec.divide (softest idle) scales.XLengths in [| soft; Vec.scale -1.0 soft |]
        Penalties = fun _ -> [||]
    }

let resume (context: Context) (witness: Witness) (descent: Descent) : Ask<Descent option> =
    match witness with
    | BetterY(y, cost) ->
        attempt {
            let! follower = FollowerSolver.restart context descent.Accuracy (y, cost) descent.Follower
            let! psi = Surface.value Upper [| follower.Scales.Seed |] follower.X follower.Y
            // The value and the slopes were those of another answer.
            return {
                descent with
                    Follower = FollowerState.withUpper psi follower
                    Psi = psi
                    Local.Measured = None
                    HasJumped = true
                    StoppedAt = infinity
                    Trust = { Radius = QuasiNewtonConstants.FirstRadius; Idle = 0 }
            }
        }
    | BetterPair(x, _) ->
        TrustRegion.evaluate context descent x
        |> Ask.map (function
            | Ok(psi, follower) when psi < descent.Psi ->
                Some { TrustRegion.accept (psi, follower) descent with Trust.Idle = 0 }
            | _ -> Some descent)
    | Noisier _
    | TooFewScenarios
    | Elsewhere _
    | Violated _ -> DescentRound.sharpen context descent
