/// Sees through ripples. A quadratic fitted to a wide sample follows the trend and takes the ripples for noise, and the
/// sample narrows around its minimum as far as that noise allows.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Smoothing

open Zbo.Core.GlobalConstants

/// Least squares that outliers, as near a pole, cannot wreck. Gives the coefficients and the residuals' deviation.
let private regress (rows: float[][]) (heights: float[]) : float[] * float =
    let size = rows[0].Length
    let solve (residuals: float[]) =
        let scale = HalfWeight * Sample.medianOr 0.0 (Array.map abs residuals) + Dense.Tiny
        let weights = residuals |> Array.map (fun residual -> 1.0 / (1.0 + (residual / scale) ** 2.0))
        let weighted (values: float[]) =
            Dense.combine size rows (Vec.multiply weights values)
        Dense.solver (Array.create size true) (Array.transpose rows |> Array.map weighted) (weighted heights)
    let misses (coefficients: float[]) =
        Vec.subtract heights (Dense.times rows coefficients)
    let coefficients = List.fold (fun found _ -> solve (misses found)) (Vec.zeros size) [ 0..Reweightings ]
    let freedom = float rows.Length / float (rows.Length - size)
    // A normal variable's median size is two thirds of its deviation.
    coefficients, 1.5 * sqrt freedom * Sample.medianOr 0.0 (Array.map abs (misses coefficients))

/// The trend's minimum in the cube of ±1, with the standard error of each entry.
let private trend (points: float[][]) (heights: float[]) : float[] * float[] =
    let size, count = points[0].Length, float points.Length
    let isWhole = points.Length >= PerCoefficient * (size + 1) * (size + 2) / 2
    let pairs = [|
        for i in 0 .. size - 1 do
            for j in (if isWhole then 0 else i) .. i -> i, j
    |]
    let row (u: float[]) =
        Array.concat [ u; pairs |> Array.map (fun (i, j) -> u[i] * u[j]); [| 1.0 |] ]
    let coefficients, noise = regress (Array.map row points) heights
    let hessian = Dense.init size size (fun _ _ -> 0.0)
    for k, (i, j) in Array.indexed pairs do
        hessian[i][j] <- hessian[i][j] + coefficients[size + k]
        hessian[j][i] <- hessian[j][i] + coefficients[size + k]
    // On a uniform sample u has the variance 1/3, and u²/2 has 1/45.
    let slopeError, curvatureError = noise * sqrt (3.0 / count), noise * sqrt (45.0 / count)
    let convex =
        Dense.positive (Array.create size (curvatureError + 1e-9 * Vec.largest coefficients + Dense.Tiny)) None hessian
    let cube = { Min = Array.create size -1.0; Max = Array.create size 1.0 }
    let least = (Subproblem.inBox (Full convex) coefficients[.. size - 1] cube).Step
    let solve = Dense.solver (Array.create size true) convex
    let error (i: int) (at: float) =
        Vec.norm (solve (Dense.scatter size [| i |] [| 1.0 |])) * (slopeError + abs at * curvatureError)
    least, Array.mapi error least

/// The trend's minimum and the window around it, from a sample of the last window. None if that shows too little.
let private narrowed (whole: Box) (window: Box) (lowestFirst: SamplePoint<'T>[]) : (float[] * Box) option =
    let middle, half =
        Vec.between window.Min window.Max 0.5, Vec.scale 0.5 (Vec.subtract window.Max window.Min)
    let free = Dense.indicesOf (half |> Array.map ((<) 0.0))
    if free.Length = 0 || lowestFirst.Length < 2 * (2 * free.Length + 1) then
        None
    else
        let inCube (one: SamplePoint<'T>) =
            free |> Array.map (fun i -> (one.Place[i] - middle[i]) / half[i])
        let least, errors =
            trend
                (Array.map inCube lowestFirst)
                (lowestFirst |> Array.map (fun one -> one.Merit - lowestFirst[0].Merit))
        let inBox (shares: float[]) =
            Vec.multiply half (Dense.scatter half.Length free shares)
        let centre = Box.clamp whole (Vec.add middle (inBox least))
        let halfWidth =
            inBox (errors |> Array.map (fun error -> System.Math.Clamp(Confidence * error, Narrowest, 1.0)))
        if Vec.isFinite least && Vec.isFinite errors then
            Some(
                centre,
                {
                    Min = Box.clamp whole (Vec.subtract centre halfWidth)
                    Max = Box.clamp whole (Vec.add centre halfWidth)
                }
            )
        else
            None

/// One pass on so many points of a window. Gives the sample, what is found at the trend's minimum, and the next window.
let pass
    (objective: BoxObjective<'T>)
    (count: int)
    (key: Key)
    (window: Box)
    : Ask<SamplePoint<'T>[] * SamplePoint<'T> option * Box option> =
    ask {
        let! sample = BoxObjective.scatter { objective with Extent = window } count (Key.child 0 key)
        let next = narrowed objective.Extent window sample
        let! centre = BoxObjective.survey objective (Key.child 1 key) (next |> Option.map fst |> Option.toArray)
        return sample, Array.tryHead centre, Option.map snd next
    }
