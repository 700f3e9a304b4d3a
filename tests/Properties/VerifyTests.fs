/// The ready properties, each on code that is right and on a planted bug.
module Properties.VerifyTests

open Expecto
open Zbo.Core
open Zbo.Verification

/// Central differences along Gaussian directions in x, times a factor.
let private central (factor: float) (site: Site) (samples: int) (key: Key) =
    let sample i =
        let own, radius = Key.child i key, (Spread.radii site.AlongX)[0]
        let u = Gaussian.direction site.AtX.Length own
        let at sign = {
            Level = site.Of
            X = Vec.addScaled site.AtX (sign * radius) u
            Y = site.AtY
            Seed = Key.seed own
        }
        Ask.points [| at 1.0; at -1.0 |]
        |> Ask.map (fun q -> Vec.scale (factor * (q[0] - q[1]) / (2.0 * radius)) u)
    Ask.all (Array.init samples sample)
    |> Ask.map (fun all -> { Mean = Array.reduce Vec.add all |> Vec.scale (1.0 / float samples); Samples = samples })

let private fails (words: string) (property: FsCheck.Property) =
    match Claim.failure 1 10 property with
    | None -> failtest "the planted bug passed"
    | Some account ->
        Expect.stringContains account words "the claim"
        Expect.stringContains account "false alarms" "its rate"
        account

let private few = { FsCheckConfig.defaultConfig with maxTest = 3; replay = Some(7UL, 11UL, None) }

let private penalty =
    Given.penalty
    |> Penalty.innerIterations 10
    |> Penalty.batchSize 5
    |> Penalty.innerStep 0.02
    |> Penalty.outerStep 0.2

/// ψ(x) = scale·((x − 1)²/2 + (x − 3)²/2), with noise in the leader's slope.
let private costs (scale: float) (noise: float) =
    Costs.seeded
        (fun x y seed ->
            scale
            * (((x[0] - 1.0) ** 2.0 + (y[0] - 3.0) ** 2.0) / 2.0 + noise * x[0] * (float (seed % 2) - 0.5)))
        (fun x y _ -> (y[0] - x[0]) ** 2.0 / 2.0)

let private constants (scale: float) (start: float) = {
    HyperSmoothness = 2.0 * scale
    UpperSmoothness = scale
    LowerSmoothness = 1.0
    LowerConvexity = 1.0
    InitialGap = scale * max 1e-9 ((start - 2.0) ** 2.0)
}

let private slope (scale: float) (x: float[]) = [| scale * (2.0 * x[0] - 4.0) |]

/// Scales of the leader's cost, its noise, and starts of x and y. The fourth starts at the minimum.
let private settings = [
    1.0, 1.0, 1.5, 1.5
    0.1, 1.0, 1.5, 1.5
    1.0, 1.0, 1.8, 1.8
    1e-4, 0.0, 2.0, 2.0
    1e3, 0.0, -20.0, 500.0
]

let private holdsOn theorem (scale, noise, x, y) =
    theorem (constants scale x) (slope scale) (costs scale noise) (Problem.from [| x |] [| y |])

let private plainly constants hypergradient =
    Verify.penaltyTheorem constants hypergradient (costs 1.0 1.0) (Problem.from [| 1.5 |] [| 1.5 |])

let tests =
    testList "verify" [
        testPropertyWithConfig few "a new estimator is unbiased" (Verify.unbiased (central 1.0))
        testPropertyWithConfig
            few
            "so is the gradient in y"
            (Verify.unbiasedFor Quadratic.slopeInY Estimators.gradientY)
        test "a bias of 5% is caught, and shrunk to one variable" {
            let account = Verify.unbiased (central 1.05) |> fails "unbiased"
            Expect.isMatch account @"Shrunk:\s+\{ N = 1\s+M = 1" "the smallest case"
        }
        test "a radius of 1,000 is caught, though it is exact on quadratics" {
            let wide (site: Site) =
                central 1.0 { site with AlongX = Spread.uniform None site.AtX.Length 1000.0 }
            Expect.isNone (Claim.failure 1 3 (Verify.unbiasedFor Quadratic.slopeInX wide)) "on quadratics"
            Verify.unbiased wide |> fails "unbiased" |> ignore
        }
        test "wild samples do not hide a bias" {
            let wild site _ key = central 1e4 site 1 key
            Verify.unbiased wild |> fails "unbiased" |> ignore
        }
        testPropertyWithConfig few "the variance falls" (Verify.variance Estimators.gradientX)
        test "samples that share a direction are caught" {
            let repeating site samples key =
                Ask.all (Array.create samples (central 1.0 site 1 key)) |> Ask.map Array.head
            Verify.variance repeating |> fails "1/N" |> ignore
        }
        testPropertyWithConfig
            few
            "central differences are no noisier"
            (Verify.noNoisierThan Estimators.gradientX (central 1.0))
        test "the reverse is caught" {
            Verify.noNoisierThan (central 1.0) Estimators.gradientX |> fails "reference" |> ignore
        }
        testPropertyWithConfig few "Algorithm 3 has a rate" (Verify.rate (0.5, 64_000L) (Penalty.create penalty))
        test "a method that stops at its noise floor is caught" {
            Verify.rate (0.5, 64_000L) (Penalty.create (Penalty.output Output.Last penalty))
            |> fails "rate"
            |> fun account ->
                Expect.isMatch account @"the exponent is -?0\.\d\d \(95% interval -?0\.\d\d to" "what it measured"
        }
        for setting in settings do
            testPropertyWithConfig
                few
                $"Algorithm 3's theorem holds at {setting}"
                (holdsOn Verify.penaltyTheorem setting)
            testPropertyWithConfig
                { few with maxTest = 1 }
                $"and Algorithm 2's at {setting}"
                (holdsOn Verify.hessianTheorem setting)
        test "a wrong constant is caught" {
            plainly { constants 1.0 1.5 with HyperSmoothness = 0.1 } (slope 1.0)
            |> fails "power of ε, since ∇ψ keeps to HyperSmoothness"
            |> ignore
            Verify.penaltyTheorem (constants 1.0 2.0) (slope 1.0) (costs 1.0 0.0) (Problem.from [| -5.0 |] [| -5.0 |])
            |> fails "InitialGap"
            |> ignore
        }
        test "a hypergradient that is off is caught" {
            plainly (constants 1.0 0.0) (fun x -> [| 2.0 * x[0] - 3.0 |])
            |> fails "error of the hypergradient"
            |> ignore
        }
        test "a problem that the theorems do not cover is refused" {
            let random, start = System.Random 1, Problem.from [| 1.5 |] [| 1.5 |]
            for costs, problem in
                [
                    costs 1.0 0.0, { start with YBox = Some { Min = [| 0.0 |]; Max = [| 1.8 |] } }
                    { costs 1.0 0.0 with Upper = fun _ _ _ -> random.NextDouble() }, start
                ] do
                Expect.throwsT<System.ArgumentException>
                    (fun () -> Verify.penaltyTheorem (constants 1.0 1.5) (slope 1.0) costs problem |> ignore)
                    "accepted"
        }
    ]
