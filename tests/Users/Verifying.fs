/// An Expecto project that verifies an estimator of its own.
module Verifying

open Expecto
open Zbo.Core
open Zbo.Verification

/// The mean of two of the paper's estimates, one of which leaves y still.
let blended (site: Site) (samples: int) (key: Key) =
    ask {
        let! moved = Estimators.gradientX site samples (Key.child 0 key)
        and! still =
            Estimators.gradientX
                { site with AlongY = Spread.uniform None site.AtY.Length 0.0 }
                samples
                (Key.child 1 key)
        return { Mean = Vec.between moved.Mean still.Mean 0.5; Samples = moved.Samples + still.Samples }
    }

let few = { FsCheckConfig.defaultConfig with maxTest = 5; replay = Some(7UL, 11UL, None) }

[<EntryPoint>]
let main arguments =
    testList "blended" [
        testPropertyWithConfig few "is unbiased" (Verify.unbiased blended)
        testPropertyWithConfig few "has a variance that falls" (Verify.variance blended)
    ]
    |> runTestsWithCLIArgs [ No_Spinner ] arguments
