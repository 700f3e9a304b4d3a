/// Stein's identity: every estimator's mean is a derivative of the smoothed cost.
module Properties.Unbiasedness

open MathNet.Numerics.LinearAlgebra
open Zbo.Core
open Zbo.Verification

/// A cost at a point, with its smoothed gradient and Hessian there in closed form.
type private Known = { Cost: Cost; Site: Site; Gradient: Vector<float>; Hessian: Matrix<float> }

let private quadratic case =
    let (x, y), form = Quadratic.point case, Quadratic.upper case
    {
        Cost = Quadratic.cost form
        Site = Site.at Upper case.Eta case.Mu x y
        Gradient = Quadratic.gradient form x y
        Hessian = form.H
    }

/// exp(aᵀz), which smoothing multiplies by exp(½Σ radiusᵢ²aᵢ²). The radii are wide, so that this factor shows.
let private exponential case =
    let (x, y), a = Quadratic.point case, Quadratic.vector (Quadratic.probe case (case.N + case.M))
    let eta, mu = 0.3 + case.Eta, 0.3 + case.Mu
    let plain (x: float[]) (y: float[]) =
        exp (a.DotProduct(Quadratic.vector (Array.append x y)))
    let smoothed =
        plain x y
        * exp (0.5 * (a |> Seq.mapi (fun i slope -> (slope * (if i < case.N then eta else mu)) ** 2.0) |> Seq.sum))
    {
        Cost = (fun x y _ -> plain x y)
        Site = Site.at Upper eta mu x y
        Gradient = a * smoothed
        Hessian = a.OuterProduct a * smoothed
    }

/// About the most that an entry of a mean of 200 estimates deviates by, for a first derivative and for a second. Each
/// order divides by a radius, so it brings one ratio of the two radii.
let private deviations case known =
    let size, ratio = float (case.N + case.M), max (case.Eta / case.Mu) (case.Mu / case.Eta)
    let curved = 2.0 * ratio ** 2.0 * sqrt size * known.Hessian.FrobeniusNorm()
    (2.0 * ratio * (known.Gradient.L2Norm() + sqrt size * case.Noise) + max case.Eta case.Mu * curved)
    / sqrt 200.0,
    3.0 * curved / sqrt 200.0

let private sampled case known (estimate: int -> Key -> Ask<Estimate<'T>>) (entries: 'T -> float[]) =
    Sampling.drawsOn (Costs.seeded known.Cost known.Cost) 250 case (estimate 200)
    |> Array.map (_.Mean >> entries)

let private gradients known case =
    let known = known case
    let deviation = fst (deviations case known)
    Finding.meansAre
        deviation
        (known.Gradient.SubVector(0, case.N).ToArray())
        (sampled case known (Estimators.gradientX known.Site) id)
    @ Finding.meansAre
        deviation
        (known.Gradient.SubVector(case.N, case.M).ToArray())
        (sampled case known (Estimators.gradientY known.Site) id)

let private block (rows, columns) matrix product known case =
    let known = known case
    let range isX =
        if isX then 0, case.N else case.N, case.M
    let (top, height), (left, width) = range rows, range columns
    let exact, vector = known.Hessian.SubMatrix(top, height, left, width), Quadratic.probe case width
    let deviation = snd (deviations case known)
    Finding.meansAre
        deviation
        (exact.ToColumnMajorArray())
        (sampled case known (matrix known.Site) (fun (m: Matrix<float>) -> m.ToColumnMajorArray()))
    @ Finding.meansAre
        deviation
        ((exact * Quadratic.vector vector).ToArray())
        (sampled case known (product known.Site vector) id)

let claims = [
    for name, known in [ "quadratic", quadratic; "exponential", exponential ] do
        Claim.create $"Stein: both gradients are unbiased ({name})" (gradients known)
        Claim.create
            $"Stein: the xx Hessian and its product are unbiased ({name})"
            (block (true, true) Estimators.hessianXX Estimators.hessianXXTimes known)
        Claim.create
            $"Stein: the yy Hessian and its product are unbiased ({name})"
            (block (false, false) Estimators.hessianYY Estimators.hessianYYTimes known)
        Claim.create
            $"Stein: the cross Hessian and its product are unbiased ({name})"
            (block (true, false) Estimators.hessianXY Estimators.hessianXYTimes known)
]
