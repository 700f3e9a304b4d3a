/// Runs Expecto tests, and ends with the line that build.fsx adds up.
module Runner

open Expecto

let run (title: string) (arguments: string[]) (tests: Test) =
    let counts = ref (0, 0)
    let printer = {
        Impl.TestPrinters.defaultPrinter with
            summary =
                fun _ summary ->
                    async { counts.Value <- summary.passed.Length, summary.failed.Length + summary.errored.Length }
    }
    let code = runTestsWithCLIArgs [ Printer printer; No_Spinner; Colours 0 ] arguments tests
    printfn $"{title}: {fst counts.Value} passed, {snd counts.Value} failed"
    code
