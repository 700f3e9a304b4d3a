namespace Zbo.Core

open Zbo.Core.QuasiNewtonConstants

/// A quadratic model of the follower's cost.
type internal FollowerModel = {
    Hessian: Curvature
    /// Its diagonal, as last measured.
    Diagonal: float[]
    /// For each entry of x, how it changes the gradient in y. Empty where that would be too large to keep.
    Cross: float[][]
    /// The model has predicted every answer so far, so that its derivatives can stand in for measured ones.
    IsPredicting: bool
    /// The curvature has been changing, so that the next gradient should measure the diagonal too.
    IsDrifting: bool
    /// Directions along which the cost does not change, each with the vector that measures a move along it.
    Flats: (float[] * float[]) list
    /// The directions in which the Hessian was lowest when it was last measured.
    Softest: float[][]
    /// No eigenvalue was negative then.
    IsConvex: bool
    /// The evaluations that a better Hessian would have saved. Once they reach its price, it is measured.
    Rent: float
}

/// Measuring, updating and using the follower's model.
[<RequireQualifiedAccess>]
module internal FollowerModel =
    /// The curvature to step by: positive, and where none shows, such that a step is a length at most.
    let usableDiagonal (scales: Scales) (noise: float) (profile: Profile) : float[] =
        let usable (length: float) (parabola: Parabola) =
            let hidden = Sample.significant * noise / parabola.Near ** 2.0
            if parabola.Near = 0.0 then max scales.LowerScale.Span 1.0 / length ** 2.0
            elif abs parabola.Curvature > hidden then abs parabola.Curvature
            else List.max [ hidden; abs parabola.Slope / length; Dense.Tiny ]
        Array.map2 usable scales.YLengths profile.Parabolas

    let ofDiagonal (leaders: int) (diagonal: float[]) : FollowerModel =
        let isKept = diagonal.Length <= Dense.Limit && int64 leaders * int64 diagonal.Length <= MostCrossEntries
        {
            Hessian = Curvature.ofDiagonal diagonal
            Diagonal = diagonal
            Cross = Array.create (if isKept then leaders else 0) (Vec.zeros diagonal.Length)
            IsPredicting = false
            IsDrifting = true
            Flats = []
            Softest = [||]
            IsConvex = true
            Rent = 0.0
        }

    let private hasDrifted (before: float) (after: float) : bool =
        after > CurvatureDrift * before || before > CurvatureDrift * after

    /// Takes up a new diagonal, and scales the rest with it.
    let withDiagonal (diagonal: float[]) (model: FollowerModel) : FollowerModel =
        let target (was: float) (now: float) (own: float) =
            if hasDrifted was now then now else own * (now / was)
        {
            model with
                Hessian =
                    Curvature.withDiagonal
                        (Array.map3 target model.Diagonal diagonal (Curvature.diagonal model.Hessian))
                        model.Hessian
                Diagonal = diagonal
                IsDrifting = Array.exists2 hasDrifted model.Diagonal diagonal
        }

    /// The eigenvalues of a Hessian on the free variables, against its diagonal, with their directions; softest first.
    let modes (diagonal: float[]) (free: int[]) (matrix: float[][]) : (float * float[])[] =
        let units = diagonal |> Array.map (fun d -> 1.0 / sqrt d)
        let values, vectors = Dense.eigen (Dense.block free (Dense.scaled units matrix))
        Array.zip
            values
            (vectors |> Array.map (fun vector -> Vec.multiply units (Dense.scatter units.Length free vector)))

    /// The evaluations that a Hessian on so many variables takes.
    let price (scales: Scales) (free: int) : float =
        if scales.YLengths.Length > Dense.Limit then
            infinity
        else
            Differences.hessianCost (not (Scales.isSharp Lower scales)) free

    /// Measures the Hessian among the free variables, from a central profile at (x, y).
    let measure
        (scales: Scales)
        (isQuadratic: bool)
        (x: float[], y: float[])
        (profile: Profile)
        (free: int[])
        (model: FollowerModel)
        : Ask<FollowerModel> =
        let noise, isSmooth = Scales.noise Lower profile.Centre scales, Scales.isSmooth Lower scales
        let diagonal = usableDiagonal scales noise profile
        let least = Differences.leastCurvatures noise free.Length (Scales.radii Lower InY scales)
        let demand = Survey.demand isSmooth (Thorough 1) (fun height -> Scales.noise Lower height scales)
        ask {
            let isCentral = not (isQuadratic || Scales.isSharp Lower scales)
            let! raw = Differences.hessian (Scales.surface Lower x y scales) profile isCentral free
            let rising = modes diagonal free raw
            let soft = rising |> Array.filter (fun (value, _) -> isSmooth && abs value < SoftEigenvalue)
            let axis (k: int) (_, direction: float[]) =
                Scales.axisAlong 1.0 y k direction scales
            let surface = Surface.ofDirections scales.Bounds.OfY [| scales.Seed |] x y (Array.map snd soft)
            let oneLength (k: int) =
                1.0 / Scales.extent scales.YLengths (snd soft[k])
            let! fits = Radius.fit surface profile.Centre demand oneLength (Array.mapi axis soft)
            // Errors in the eigenvector leave a flat direction a trace of curvature, of the order of their square.
            let isFlat (fit: Fit) =
                fit.Shape.IsFlat || (fit.Shape.IsCurved && abs fit.Parabola.Curvature < Scales.ExactShare ** 3.0)
            let corrected (matrix: float[][]) ((value, direction): float * float[], fit: Fit) =
                let dual = Vec.multiply diagonal direction
                Dense.addOuter ((if isFlat fit then 1.0 else fit.Parabola.Curvature) - value) dual dual matrix
            let matrix =
                Array.fold corrected raw (Array.zip soft fits)
                |> Array.mapi (fun j row -> Array.updateAt j (max row[j] diagonal[j]) row)
            return {
                model with
                    Hessian = Full(Dense.positive least None matrix)
                    Diagonal = diagonal
                    Flats = [
                        for (_, direction), fit in Array.zip soft fits do
                            if isFlat fit then
                                direction, Vec.multiply diagonal direction
                    ]
                    Softest =
                        rising |> Array.truncate 2 |> Array.filter (fun (value, _) -> value < 0.5) |> Array.map snd
                    IsConvex = rising |> Array.forall (fun (value, _) -> value > 0.0)
                    Rent = 0.0
            }
        }

    let private crossFrom
        (surface: Surface)
        (leaders: int)
        (isCentral: bool)
        (profile: Profile)
        : Ask<float[][] option> =
        let pairs = [|
            for i in 0 .. leaders - 1 do
                for j in leaders .. profile.Axes.Length - 1 -> struct (i, j)
        |]
        Differences.mixed surface [| profile |] isCentral pairs
        |> Ask.map (Array.head >> Array.chunkBySize (profile.Axes.Length - leaders) >> Some)

    /// Measures the cross derivatives.
    let cross (scales: Scales) (seeds: int[]) (x: float[], y: float[]) : Ask<float[][] option> =
        let surface, isCentral =
            Surface.ofCost scales.Bounds Lower seeds x y, not (Scales.isSmooth Lower scales)
        let axes =
            Array.append (Scales.axes Lower InX (0, 0.0) x scales) (Scales.axes Lower InY (0, 0.0) y scales)
        Differences.profile surface None isCentral axes
        |> Attempt.bind (crossFrom surface x.Length isCentral)

    /// The same for a quadratic cost, which needs one corner for each, and whose profile along y is in hand.
    let quadraticCross (scales: Scales) (x: float[], y: float[]) (inY: Profile) : Ask<float[][] option> =
        let surface = Scales.surface Lower x y scales
        let joined (inX: Profile) = {
            inY with
                Axes = Array.append inX.Axes inY.Axes
                Parabolas = Array.append inX.Parabolas inY.Parabolas
        }
        Differences.profile surface (Some inY.Centre) false (Scales.axes Lower InX (0, 0.0) x scales)
        |> Attempt.bind (joined >> crossFrom surface x.Length false)

    /// How a step in x changes the gradient in y.
    let force (model: FollowerModel) (step: float[]) : float[] =
        Dense.combine model.Diagonal.Length model.Cross (Array.truncate model.Cross.Length step)

    /// Broyden's update, after a step in x has moved the answer by `response`.
    let learnResponse (lengths: float[]) (step: float[]) (response: float[]) (model: FollowerModel) : FollowerModel =
        let weights = Vec.divide (Vec.divide step lengths) lengths
        let size = Vec.dot weights step
        if model.Cross.Length = 0 || not (size > 0.0) then
            model
        else
            let miss = Vec.add (Curvature.times model.Hessian response) (force model step)
            { model with Cross = Dense.addOuter (-1.0 / size) weights miss model.Cross }

    /// The same from the other side, once ∇ₓ(wᵀ∇_y g) has been measured.
    let learnCoupling (adjoint: float[]) (coupling: float[]) (model: FollowerModel) : FollowerModel =
        let weights = Curvature.times model.Hessian adjoint
        let size = Vec.dot weights adjoint
        if model.Cross.Length = 0 || not (size > 0.0) then
            model
        else
            {
                model with
                    Cross =
                        Dense.addOuter
                            (1.0 / size)
                            (Vec.subtract coupling (Dense.times model.Cross adjoint))
                            weights
                            model.Cross
            }

    /// A gradient without its parts along the flat directions.
    let withoutFlats (model: FollowerModel) (gradient: float[]) : float[] =
        model.Flats
        |> List.fold (fun rest (direction, dual) -> Vec.addScaled rest -(Vec.dot direction rest) dual) gradient

    /// Whether the cost is quadratic over part of a length, and over its radii, apart from terms in x alone. If so, its
    /// slope along one direction in y changes linearly along any line. Noise must leave the test the power to tell.
    let isQuadratic (scales: Scales) (x: float[], y: float[]) (key: Key) : Ask<bool> =
        let sizes (block: Block) (lengths: float[]) =
            Array.map2 max (Vec.scale QuadraticRange lengths) (Scales.radii Lower block scales)
        let dx = Scales.randomStep scales.Bounds.OfX (sizes InX scales.XLengths) x (Key.child 0 key)
        let dy =
            Scales.randomStep scales.Bounds.OfY (Vec.scale 2.0 (sizes InY scales.YLengths)) y (Key.child 1 key)
        // Random parts of one feasible move, so that their sum is feasible too.
        let across =
            dy |> Array.mapi (fun j d -> d * (0.25 + 0.5 * Key.uniform (key |> Key.child 2 |> Key.child j)))
        let point (i: int) =
            let t, lift = float (i / 2) / 2.0, float (i % 2)
            Box.advance scales.Bounds.OfX x (Vec.scale t dx),
            Box.advance scales.Bounds.OfY y (Vec.addScaled (Vec.scale lift across) t (Vec.subtract dy across))
        let judge (g: float[]) =
            let change, curvature =
                (g[5] - g[4]) - (g[1] - g[0]), (g[1] - g[0]) - 2.0 * (g[3] - g[2]) + (g[5] - g[4])
            let noiseBound = Sample.significant * sqrt 12.0 * Scales.noise Lower (Vec.largest g) scales
            abs curvature <= noiseBound + Scales.ExactShare ** 2.0 * abs change
            && noiseBound < QuadraticPower * abs change
        Surface.at Lower [| scales.Seed |] 6 point |> Ask.map judge
