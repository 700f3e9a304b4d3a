(**
# Verifying an estimator of your own

This writes a new estimator of the gradient in x, checks it, and then plants a bias of 5% and sees that caught.
*)
(*** condition: prepare ***)
#I "../tests/Properties/bin/Release/net10.0"
#r "MathNet.Numerics.dll"
#r "FsCheck.dll"
#r "Zbo.Core.dll"
#r "Zbo.Verification.dll"
(*** condition: ipynb ***)
#if IPYNB
#r "nuget: Zbo.Verification"
#endif // IPYNB

open Zbo.Core
open Zbo.Verification

(**
## The estimator

It takes central differences along directions whose entries are ±1. Both points of a difference share a seed.
*)

let signs (site: Site) (samples: int) (key: Key) : Ask<Estimate<float[]>> =
    let radius = (Spread.radii site.AlongX)[0]
    let sample (own: Key) =
        let u = Gaussian.direction site.AtX.Length own |> Array.map (sign >> float)
        let at (step: float) = { Level = site.Of; X = Vec.addScaled site.AtX step u; Y = site.AtY; Seed = Key.seed own }
        Ask.points [| at radius; at -radius |]
        |> Ask.map (fun q -> Vec.scale ((q[0] - q[1]) / (2.0 * radius)) u)
    ask {
        let! each = Ask.all [| for i in 1..samples -> sample (Key.child i key) |]
        return { Mean = Vec.scale (1.0 / float samples) (Array.reduce Vec.add each); Samples = samples }
    }

(**
## The checks

Each is an FsCheck property. `Claim.failure` runs one from a seed on some cases, and gives the shrunk case if it fails.
*)

let holds (property: FsCheck.Property) : bool = (Claim.failure 1 3 property).IsNone

let isSound: bool =
    holds (Verify.unbiased signs) && holds (Verify.noNoisierThan Estimators.gradientX signs)

printfn $"Unbiased, and no noisier than the paper's: {isSound}"

(**
## A planted bias
*)

let biased (site: Site) (samples: int) (key: Key) : Ask<Estimate<float[]>> =
    signs site samples key |> Ask.map (fun found -> { found with Mean = Vec.scale 1.05 found.Mean })

match Claim.failure 1 10 (Verify.unbiased biased) with
| Some account when isSound -> printfn $"{account}"
| _ -> failwith "The sound estimator failed, or the biased one passed."
