namespace Zbo.Core

open Zbo.Core.SqpConstants

/// One output around a point, in lengths. A linear one has no rows of curvature.
type internal Quadratic = { Output: float; Gradient: float[]; Hessian: float[][] }

[<RequireQualifiedAccess>]
module internal Quadratic =
    let constant (size: int) (value: float) : Quadratic = { Output = value; Gradient = Vec.zeros size; Hessian = [||] }

    let isLinear (quadratic: Quadratic) : bool = quadratic.Hessian.Length = 0

    let times (hessian: float[][]) (step: float[]) : float[] =
        if hessian.Length = 0 then Vec.zeros step.Length else Dense.times hessian step

    let largest (hessian: float[][]) : float =
        hessian |> Array.fold (fun most row -> max most (Vec.largest row)) 0.0

    /// The length of the longest row.
    let size (hessian: float[][]) : float =
        sqrt (hessian |> Array.fold (fun most row -> max most (Vec.dot row row)) 0.0)

    /// About how much the output changes over a length.
    let span (quadratic: Quadratic) : float =
        max (Vec.largest quadratic.Gradient) (largest quadratic.Hessian)

    /// The same function around the end of a step.
    let move (step: float[]) (quadratic: Quadratic) : Quadratic =
        let change = times quadratic.Hessian step
        {
            quadratic with
                Output = quadratic.Output + Vec.dot step (Vec.addScaled quadratic.Gradient 0.5 change)
                Gradient = Vec.add quadratic.Gradient change
        }

    /// Σ weights·Hessians, as a full matrix.
    let sum (size: int) (terms: (float * float[][]) seq) : float[][] =
        let total = Array.init size (fun _ -> Vec.zeros size)
        for weight, hessian in terms do
            if weight <> 0.0 then
                hessian |> Array.iteri (fun i row -> Vec.addScaledInto total[i] total[i] weight row)
        total

    /// Changes a Hessian so that its product with the step grows by the residual: by the symmetric rank-one update,
    /// which learns a quadratic exactly, or where that is unsafe by Powell's, which changes it least.
    let update (step: float[]) (residual: float[]) (hessian: float[][]) : float[][] =
        let known = sum step.Length [ 1.0, hessian ]
        let along, length = Vec.dot residual step, Vec.dot step step
        if abs along > ClearAngle * Vec.norm residual * sqrt length then
            Dense.addOuter (1.0 / along) residual residual known
        else
            let half = Vec.addScaled residual (-along / (2.0 * length)) step
            known |> Dense.addOuter (1.0 / length) half step |> Dense.addOuter (1.0 / length) step half
