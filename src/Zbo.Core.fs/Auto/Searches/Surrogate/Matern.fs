namespace Zbo.Core

open System
open MathNet.Numerics.LinearAlgebra
open MathNet.Numerics.Optimization
open Zbo.Core.SurrogateConstants

/// A Matérn 5/2 kernel's length along each variable, and the variance of a value's own error.
type internal Matern = { Scales: float[]; Nugget: float }

/// The kernel, and the parameters that make some values most likely.
[<RequireQualifiedAccess>]
module internal Matern =
    let private root5: float = sqrt 5.0

    /// √5 times the distance between two points that have been divided by the scales.
    let private distance (a: float[]) (b: float[]) : float =
        let mutable sum = 0.0
        for i in 0 .. a.Length - 1 do
            sum <- sum + (a[i] - b[i]) * (a[i] - b[i])
        root5 * sqrt sum

    /// The correlation of two such points.
    let kernel (a: float[]) (b: float[]) : float =
        let r = distance a b in (1.0 + r + r * r / 3.0) * exp -r

    /// The process at some sites. Points go to it divided by the scales.
    let observed (matern: Matern) (sites: float[][]) : Kriging option =
        sites
        |> Array.map (fun site -> Vec.divide site matern.Scales)
        |> Kriging.create kernel (Array.create sites.Length matern.Nugget)

    /// What is expected before any fit: scales of about the distance between two sites.
    let private usual (isNoisy: bool) (sites: float[][]) : Matern =
        let middle = Sample.mean sites
        let spread = sites |> Array.averageBy (fun site -> Vec.norm (Vec.subtract site middle))
        {
            Scales = Array.create middle.Length (if spread > 0.0 then UsualScale * spread else 1.0)
            Nugget = (if isNoisy then NoisyNugget else ExactNugget)
        }

    let private logarithms (matern: Matern) : float[] =
        Array.map log (Array.append matern.Scales [| matern.Nugget |])

    /// The gradient of the values' negative log likelihood in the logarithms of the parameters.
    let private gradient (matern: Matern) (kriging: Kriging) (values: float[]) : float[] =
        let weights, amplitude = Kriging.weights kriging values, Kriging.amplitude kriging values
        let columns, sites, size = Array.transpose kriging.Whitening, kriging.Sites, matern.Scales.Length
        let slopes = Vec.zeros (size + 1)
        for i in 0 .. sites.Length - 1 do
            for j in 0..i do
                let pull = Vec.dotOver i sites.Length columns[i] columns[j] - weights[i] * weights[j] / amplitude
                if i = j then
                    slopes[size] <- slopes[size] + pull * matern.Nugget / 2.0
                else
                    let a, b, r = sites[i], sites[j], distance sites[i] sites[j]
                    let factor = pull * 5.0 / 3.0 * (1.0 + r) * exp -r
                    for k in 0 .. size - 1 do
                        slopes[k] <- slopes[k] + factor * (a[k] - b[k]) * (a[k] - b[k])
        slopes

    /// The most probable parameters for values whose mean is 0, by a few steps of BFGS from earlier ones.
    let fit (isNoisy: bool) (earlier: Matern option) (sites: float[][]) (values: float[]) : Matern =
        let prior = usual isNoisy sites
        let centre, size = logarithms prior, prior.Scales.Length
        let doubts = Array.append (Array.create size ScaleDoubt) [| NuggetDoubt |]
        let best = ref (infinity, prior)
        let objective (at: Vector<float>) =
            let away = Vec.divide (Vec.subtract (at.ToArray()) centre) doubts
            let kept =
                away
                |> Array.mapi (fun k by ->
                    exp (centre[k] + doubts[k] * Math.Clamp(by, -MostDeviations, MostDeviations)))
            let matern = { Scales = kept[.. size - 1]; Nugget = max LeastNugget kept[size] }
            let negativeLogLikelihood, slopes =
                observed matern sites
                |> Option.fold
                    (fun _ kriging -> Kriging.negativeLogLikelihood kriging values, gradient matern kriging values)
                    (1e6, Vec.zeros (size + 1))
            let total = negativeLogLikelihood + Vec.dot away away / 2.0
            if total < fst best.Value then
                best.Value <- total, matern
            struct (total, Vector<float>.Build.Dense(Vec.add slopes (Vec.divide away doubts)))
        if Vec.largest values > 0.0 then
            try
                BfgsMinimizer(0.1, 1e-2, 1e-3, FitIterations)
                    .FindMinimum(
                        ObjectiveFunction.Gradient(Func<_, _> objective),
                        Vector<float>.Build.Dense(logarithms (defaultArg earlier prior))
                    )
                |> ignore
            with
            // MathNet throws when its iterations run out, or a line search fails. The best so far will do.
            | :? OptimizationException
            | :? ArgumentException -> ()
        snd best.Value
