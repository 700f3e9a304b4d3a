namespace Zbo.Core

open System
open MathNet.Numerics.LinearAlgebra

/// Quadratics through scattered values, with the least change of curvature (Powell, 2004). A value may miss by its
/// noise and by what third derivatives explain at its distance, so far ones fade out and none need be thrown away.
[<RequireQualifiedAccess>]
module internal Interpolation =
    /// The share by which the curvature is taken to change over a length.
    [<Literal>]
    let private Drift = 2.0

    /// The weight against slopes and constants that no value determines, and the least error of a value.
    [<Literal>]
    let private Vague = 1e-10

    /// The inverse of the fit's equations, for steps in radii and a noise in units of the curvature's error.
    let private inverse (radius: float) (steps: float[][]) (weights: float[]) (noise: float) : float[][] =
        let count = steps.Length
        let entry (i: int) (j: int) =
            let low, high = min i j, max i j
            if low >= count then
                (if i = j then -Vague else 0.0)
            elif high >= count then
                weights[low] * (if high = count then 1.0 else steps[low][high - count - 1])
            else
                let product = Vec.dot steps[i] steps[j]
                let error =
                    if i = j then
                        (Drift * radius) ** 2.0 * product ** 3.0 / 4.0 + noise * noise + Vague
                    else
                        0.0
                weights[i] * weights[j] * (product * product / 4.0 + error)
        let size = count + 1 + steps[0].Length
        Matrix<float>.Build.Dense(size, size, Func<_, _, _> entry).Inverse().ToRowArrays()

    /// Refits some outputs, around their centre, to values at some steps from it. Also gives the covariance of the
    /// first output's slopes, which is about 1/4 where there is a value one radius along each axis.
    let fit
        (radius: float)
        (samples: (float[] * float[])[])
        (noise: float[])
        (outputs: Quadratic[])
        : Quadratic[] * float[][] =
        let steps = samples |> Array.map (fst >> Vec.scale (1.0 / radius))
        let weights, count = steps |> Array.map (fun step -> 1.0 / max 1.0 (Vec.dot step step)), steps.Length
        let relative =
            Array.map2
                (fun size output ->
                    if size > 0.0 then
                        size / (Drift * Quadratic.span output * radius * radius + size / 1e3)
                    else
                        0.0)
                noise
                outputs
        let inverses =
            relative |> Array.distinct |> Array.map (fun own -> own, inverse radius steps weights own) |> Map
        let refitted (k: int) (output: Quadratic) =
            let misses =
                samples
                |> Array.mapi (fun i (step, values) -> weights[i] * (values[k] - (Quadratic.move step output).Output))
            let solved =
                Dense.times inverses[relative[k]] (Array.append misses (Vec.zeros (1 + output.Rates.Length)))
            let bends = Quadratic.sum output.Rates.Length [ 1.0, output.Bends ]
            for i, step in Array.indexed steps do
                let weight = solved[i] * weights[i] / (2.0 * radius * radius)
                bends |> Array.iteri (fun j row -> Vec.addScaledInto row row (weight * step[j]) step)
            if Vec.isFinite solved then
                {
                    Output = output.Output + solved[count]
                    Rates = Vec.addScaled output.Rates (1.0 / radius) solved[count + 1 ..]
                    Bends = bends
                }
            else
                output
        Array.mapi refitted outputs,
        inverses[relative[0]].[count + 1 ..] |> Array.map (fun row -> Vec.scale -1.0 row[count + 1 ..])
