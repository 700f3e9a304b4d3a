/// Projections and the Gaussian stream, on which all else rests.
module Properties.Foundations

open MathNet.Numerics.Distributions
open Zbo.Core
open Zbo.Verification

/// A projection P is the nearest point exactly when it is feasible and (p − P)ᵀ(q − P) ≤ 0 for every feasible q.
let private projections case = [
    let random, size = System.Random case.Draw, case.N + case.M
    let anywhere () =
        Array.init size (fun _ -> Normal.Sample(random, 0.0, 2.0))
    let centre, radius = anywhere (), case.Coupling
    let box = {
        Min = centre |> Array.map (fun c -> c - radius)
        Max = centre |> Array.map (fun c -> c + radius)
    }
    let inBox () =
        centre |> Array.map (fun c -> c + radius * float (random.Next(-1, 2)))
    let onSphere () =
        (Quadratic.vector centre + (Quadratic.vector (anywhere ())).Normalize 2.0 * radius).ToArray()
    let corner () =
        let k = random.Next size in Array.init size (fun i -> if i = k then radius else 0.0)
    let sets = [
        Within box, inBox, (fun (p: float[]) -> Array.max (Array.map2 (fun p c -> abs (p - c)) p centre) - radius)
        Ball(centre, radius), onSphere, (fun p -> Quadratic.distance p centre - radius)
        Simplex radius, corner, (fun p -> max (abs (Array.sum p - radius)) -(Array.min p))
    ]
    for region, feasible, violation in sets do
        for _ in 1..20 do
            let point = anywhere ()
            let nearest = Region.project region point
            let angle () =
                (Quadratic.vector point - Quadratic.vector nearest)
                    .DotProduct(Quadratic.vector (feasible ()) - Quadratic.vector nearest)
            Finding.atMost
                1e-9
                (List.max [
                    violation nearest
                    Quadratic.distance nearest (Region.project region nearest)
                    List.max (List.init 20 (ignore >> angle))
                ])
]

let private stream case index =
    Gaussian.direction 400_000 (Sampling.key case index)

let private moments case = [
    let draws = stream case 0
    for power, moment, variance in [ 1, 0.0, 1.0; 2, 1.0, 2.0; 3, 0.0, 15.0; 4, 3.0, 96.0; 6, 15.0, 10170.0 ] ->
        Finding.meanIs (sqrt variance) moment (draws |> Array.map (fun z -> pown z power))
]

let private tails case = [
    let draws = Array.collect (stream case) [| 0..7 |]
    for beyond in [ 2.0; 3.0; 4.0 ] do
        let chance = 2.0 * Normal.CDF(0.0, 1.0, -beyond)
        let seen = float (draws |> Array.filter (fun z -> abs z > beyond)).Length / float draws.Length
        Finding.near (Finding.Errors * sqrt (chance / float draws.Length)) chance seen
    Finding.atMost Gaussian.Bound (draws |> Array.map abs |> Array.max)
]

/// Kolmogorov's statistic passes 3.5 with probability 2·exp(−24.5).
let private distribution case =
    let sorted = Array.sort (stream case 0)
    let count = float sorted.Length
    [
        Finding.atMost
            3.5
            (sqrt count
             * (sorted
                |> Array.mapi (fun i z -> abs (Normal.CDF(0.0, 1.0, z) - (float i + 0.5) / count))
                |> Array.max))
    ]

/// Squares too, since Box–Muller pairs that shared a radius would be uncorrelated and yet dependent.
let private independent (a: float[]) (b: float[]) = [
    Finding.meanIs 1.0 0.0 (Array.map2 (*) a b)
    Finding.meanIs 2.0 0.0 (Array.map2 (fun p q -> (p * p - 1.0) * (q * q - 1.0)) a b)
]

let private keys case =
    let root = Key.ofSeed case.Draw
    let firsts index =
        Array.init 100_000 (fun i -> (Gaussian.direction 1 (Key.child (2 * i + index) root))[0])
    independent (stream case 0) (stream case 1)
    @ independent (Gaussian.direction 400_000 root) (stream case 0)
    @ independent (stream case 0) (stream { case with Draw = case.Draw + 1 } 0)
    @ independent (firsts 0) (firsts 1)

let private lanes case = [
    let draws = stream case 0
    for lag in [ 1; 2; 4; 7; 8; 9; 16; 32 ] do
        yield! independent draws[lag..] draws[.. draws.Length - lag - 1]
]

let claims = [
    Claim.create "Projections give the nearest feasible point" projections
    for name, check in
        [
            "has a normal's moments", moments
            "has a normal's tails", tails
            "passes Kolmogorov's test", distribution
            "is independent between keys", keys
            "is independent between vector lanes", lanes
        ] do
        { Claim.create $"The Gaussian stream {name}" check with Cases = 10 }
]
