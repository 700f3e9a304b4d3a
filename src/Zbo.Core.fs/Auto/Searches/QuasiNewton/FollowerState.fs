namespace Zbo.Core

open Zbo.Core.QuasiNewtonConstants

/// How closely to solve.
type internal Accuracy = {
    /// The error that may remain in y, as a share of how far y has moved.
    Share: float
    /// The largest reduction that a further Newton step may predict, whatever the move.
    Decrement: float
    IsCentral: bool
}

/// The follower at one x.
type internal FollowerState = {
    Scales: Scales
    Model: FollowerModel
    X: float[]
    /// The last point at which the gradient was measured, or predicted, and that gradient.
    Probed: float[]
    Gradient: Gradient
    /// The answer: the model's step from there.
    Y: float[]
    /// Where y was before x moved. The distance from there sets the accuracy.
    Origin: float[]
    /// The variables that no bound holds.
    Free: bool[]
    Standing: Standing
    /// A survey in this solve found a kink.
    HasMetKink: bool
    /// The leader's cost, with the x and y at which it was last evaluated.
    Upper: ((float[] * float[]) * float) option
}

/// Measuring the follower's cost at a point, and keeping its model up to date.
[<RequireQualifiedAccess>]
module internal FollowerState =
    /// The change in a second difference, or in the value, after which the scales are measured again.
    let staleAfter (scales: Scales) : float =
        if Scales.isSmooth Lower scales then SmoothStale else RoughStale

    /// What a Newton step would seem to gain from a gradient that is all noise.
    let noiseGain (solve: float[] -> float[]) (errors: float[]) : float =
        let typical = Vec.multiply errors (Sample.signs errors.Length (Key.ofSeed 0))
        Vec.dot typical (solve typical) / 2.0

    let propose (follower: FollowerState) : Proposal =
        Subproblem.inBox
            follower.Model.Hessian
            follower.Gradient.Slopes
            (Box.around follower.Probed follower.Scales.Bounds.OfY)

    let stepped (proposal: Proposal) (follower: FollowerState) : FollowerState = {
        follower with
            Y = Box.advance follower.Scales.Bounds.OfY follower.Probed proposal.Step
            Free = proposal.Free
    }

    let noise (follower: FollowerState) : float =
        Scales.noise Lower follower.Gradient.Value follower.Scales

    let valueAt (follower: FollowerState) (y: float[]) : Ask<float option> =
        Surface.value Lower [| follower.Scales.Seed |] follower.X y

    let withUpper (value: float) (follower: FollowerState) : FollowerState = {
        follower with
            Upper = Some((follower.X, follower.Y), value)
    }

    /// The leader's cost at the answer, if that is known and another evaluation would only repeat it.
    let knownUpper (follower: FollowerState) : float option =
        match follower.Upper with
        | Some(point, value) when
            point = (follower.X, follower.Y) && not follower.Scales.UpperScale.Noise.Source.IsFresh
            ->
            Some value
        | _ -> None

    /// Takes in central differences at the probed point.
    let private withProfile (profile: Profile) (follower: FollowerState) : FollowerState =
        let noise = Scales.noise Lower profile.Centre follower.Scales
        let diagonal = FollowerModel.usableDiagonal follower.Scales noise profile
        {
            follower with
                Gradient = Gradient.ofProfile noise profile
                Model = FollowerModel.withDiagonal diagonal follower.Model
        }

    /// Across a kink no radius fits, and plain differences give the mean of the two slopes.
    let private surveyed
        (context: Context)
        (depth: Depth)
        (x: float[], y: float[], lower: float option)
        (scales: Scales)
        : Ask<(Scales * Profile * bool) option> =
        attempt {
            let! fitted, profile, hasKink = Survey.follower context depth (x, y, lower) scales
            let! usable =
                if hasKink then
                    Differences.profile
                        (Scales.surface Lower x y fitted)
                        (Some profile.Centre)
                        true
                        (Scales.axes Lower InY (0, 0.0) y fitted)
                else
                    Done(Some profile)
            return fitted, usable, hasKink
        }

    /// Measures the noise, the radii and the gradient afresh.
    let resurvey (context: Context) (depth: Depth) (follower: FollowerState) : Ask<FollowerState option> =
        attempt {
            let! retested = Survey.noise context Lower depth (follower.X, follower.Probed) follower.Scales |> surely
            let! scales, profile, hasKink = surveyed context depth (follower.X, follower.Probed, None) retested
            return withProfile profile { follower with Scales = scales; HasMetKink = hasKink }
        }

    /// A follower at y, of which only the diagonal is known.
    let start (context: Context) (x: float[], y: float[], lower: float) (scales: Scales) : Ask<FollowerState option> =
        let create (fitted: Scales, profile: Profile, hasKink: bool) =
            let noise = Scales.noise Lower profile.Centre fitted
            {
                Scales = fitted
                Model = FollowerModel.ofDiagonal x.Length (FollowerModel.usableDiagonal fitted noise profile)
                X = x
                Probed = y
                Gradient = Gradient.ofProfile noise profile
                Y = y
                Origin = y
                Free = Array.create y.Length true
                Standing = Unsolved
                HasMetKink = hasKink
                Upper = None
            }
        surveyed context Quick (x, y, Some lower) scales |> Attempt.map create

    /// The gradient at a point, less the bias that the model's diagonal gives a forward difference.
    let gradientAt
        (isCentral: bool)
        (follower: FollowerState)
        (y: float[])
        (known: float option)
        : Ask<Gradient option> =
        let unbiased (found: Gradient) =
            let bias (parabola: Parabola) (curvature: float) =
                if parabola.Far = 0.0 then parabola.Near * curvature / 2.0 else 0.0
            {
                found with
                    Slopes = Vec.subtract found.Slopes (Array.map2 bias found.Profile.Parabolas follower.Model.Diagonal)
            }
        Gradient.ofCost follower.Scales (Gradient.fixedOn follower.Scales isCentral) (Lower, InY) (follower.X, y) known
        |> Attempt.map unbiased

    let isCentral (profile: Profile) : bool =
        profile.Parabolas |> Array.exists (fun parabola -> parabola.Far <> 0.0)

    /// Moves to a point whose value is known, and measures there.
    let observe
        (context: Context)
        (accuracy: Accuracy)
        (y: float[], value: float)
        (follower: FollowerState)
        : Ask<FollowerState option> =
        let factor, secondDifferences =
            staleAfter follower.Scales, Scales.secondDifferences Lower InY follower.Scales
        let isStale (fitted: float) (parabola: Parabola) =
            let secondDifference, floor = Parabola.secondDifference parabola, Sample.significant * noise follower
            secondDifference > factor * max fitted floor
            || (secondDifference * factor < fitted && secondDifference < factor * factor * floor)
        attempt {
            let! gradient = gradientAt (accuracy.IsCentral || follower.Model.IsDrifting) follower y (Some value)
            let moved = { follower with Probed = y; Gradient = gradient }
            if not (isCentral gradient.Profile) then
                return moved
            elif Array.exists2 isStale secondDifferences gradient.Profile.Parabolas then
                return! resurvey context Quick moved
            else
                return
                    withProfile gradient.Profile {
                        moved with
                            Scales = Survey.refresh context y gradient.Profile moved.Scales
                    }
        }

    /// Measures the Hessian at the probed point, among the free variables.
    let measureHessian (isQuadratic: bool) (follower: FollowerState) : Ask<FollowerState option> =
        attempt {
            let! central =
                if isCentral follower.Gradient.Profile then
                    Done(Some follower.Gradient)
                else
                    gradientAt true follower follower.Probed None
            let! model =
                FollowerModel.measure
                    follower.Scales
                    isQuadratic
                    (follower.X, follower.Probed)
                    central.Profile
                    (Dense.indicesOf follower.Free)
                    follower.Model
                |> surely
            let measured = { follower with Gradient = central; Model = model }
            return stepped (propose measured) measured
        }

    let withMeasuredHessian (follower: FollowerState) : Ask<FollowerState option> = measureHessian false follower

    let price (follower: FollowerState) : float =
        FollowerModel.price follower.Scales (Dense.indicesOf follower.Free).Length

    /// Counts one gradient that a true Hessian would have saved, and measures it once the rent has reached its price.
    /// That costs at most twice what hindsight would have paid.
    let payRent (context: Context) (follower: FollowerState) : Ask<FollowerState option> =
        let rent =
            follower.Model.Rent
            + float follower.Y.Length * (if isCentral follower.Gradient.Profile then 2.0 else 1.0)
        if rent > price follower && not follower.HasMetKink && 2.0 * price follower < context.Left then
            withMeasuredHessian follower
        else
            Done(Some { follower with Model = { follower.Model with Rent = rent } })

    /// Where the referee is to look for a better y: along some variables, and the model's softest directions.
    let moves (axes: int[]) (follower: FollowerState) : FollowerMoves =
        let gap = Curvature.along follower.Model.Hessian (Vec.subtract follower.Y follower.Probed)
        FollowerPoll.withinBox follower.Scales axes follower.Model.Softest gap
