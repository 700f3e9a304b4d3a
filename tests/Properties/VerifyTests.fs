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
    Penalty.defaults
    |> Penalty.innerIterations 10
    |> Penalty.batchSize 5
    |> Penalty.innerStep 0.02
    |> Penalty.outerStep 0.2

/// ψ(x) = (x − 1)²/2 + (x − 3)²/2, with noise in the leader's slope.
let private costs =
    Costs.seeded
        (fun x y seed -> ((x[0] - 1.0) ** 2.0 + (y[0] - 3.0) ** 2.0) / 2.0 + x[0] * (float (seed % 2) - 0.5))
        (fun x y _ -> (y[0] - x[0]) ** 2.0 / 2.0)

let private constants = {
    HyperSmoothness = 2.0
    UpperSmoothness = 1.0
    LowerSmoothness = 1.0
    LowerConvexity = 1.0
    InitialGap = 0.25
}

let private onOwnProblem theorem constants =
    theorem constants (fun (x: float[]) -> [| 2.0 * x[0] - 4.0 |]) costs (Problem.from [| 1.5 |] [| 1.5 |])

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
            |> ignore
        }
        testPropertyWithConfig
            few
            "Algorithm 3's theorem holds on a problem of one's own"
            (onOwnProblem Verify.penaltyTheorem constants)
        testPropertyWithConfig
            { few with maxTest = 1 }
            "and Algorithm 2's"
            (onOwnProblem Verify.hessianTheorem constants)
        test "a wrong constant is caught" {
            onOwnProblem Verify.penaltyTheorem { constants with HyperSmoothness = 0.1 }
            |> fails "power of ε"
            |> ignore
        }
    ]
